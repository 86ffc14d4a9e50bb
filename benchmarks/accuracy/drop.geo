// A quarter of the section of a drop that has been stretched along its axis by a tenth, in metres.
Point(1) = {0, 0, 0};  Point(2) = {0.0011, 0, 0};  Point(3) = {0, 0.00095, 0};
Line(1) = {1, 2};  Ellipse(2) = {2, 1, 2, 3};  Line(3) = {3, 1};
Curve Loop(1) = {1:3};  Plane Surface(1) = {1};
Physical Curve("mirror") = {1, 3};  Physical Curve("surface") = {2};  Physical Surface("water") = {1};
Mesh.MeshSizeMax = 0.0002;
