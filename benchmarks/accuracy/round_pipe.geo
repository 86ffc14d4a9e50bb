// A pipe of radius 1 and length 4 along x, in tetrahedra of one size.
SetFactory("OpenCASCADE");
DefineConstant[size = 0.2];
Cylinder(1) = {0, 0, 0, 4, 0, 0, 1};
Mesh.MeshSizeMax = size;
Physical Surface("wall") = {1};  Physical Surface("outlet") = {2};  Physical Surface("inlet") = {3};
Physical Volume("melt") = {1};
