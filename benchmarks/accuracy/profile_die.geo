// A die for a profile with three thin walls, in mm. The melt comes from a chamber along z.
SetFactory("OpenCASCADE");
DefineConstant[size = 2.2];
Box(1) = {0, 0, 0, 12, 1, 30};
Box(2) = {4, 0, 0, 1, 7, 30};
Box(3) = {4, 6, 0, 7, 1.2, 30};
Box(4) = {-1, -2, -12, 14, 11, 12};
BooleanUnion{Volume{1}; Delete;}{Volume{2, 3, 4}; Delete;}

inlet() = Surface In BoundingBox{-99, -99, -12.1, 99, 99, -11.9};
outlet() = Surface In BoundingBox{-99, -99, 29.9, 99, 99, 30.1};
wall() = Surface{:};
wall() -= inlet();
wall() -= outlet();
Physical Surface("inlet") = {inlet()};
Physical Surface("outlet") = {outlet()};
Physical Surface("wall") = {wall()};
Physical Volume("melt") = {Volume{:}};

Field[1] = MathEval;
Field[1].F = Sprintf("%g * min(2, 1 + max(0, -z) / 4)", size);
Background Field = 1;
Mesh.MeshSizeFromPoints = 0;
Mesh.MeshSizeExtendFromBoundary = 0;
