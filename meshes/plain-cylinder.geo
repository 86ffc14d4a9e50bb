// The geometry of cylinder.geo with a plain mesh: triangles of one size, as a start for [adapt].
DefineConstant[ size = 0.5, half_length = 15 ];

Point(1) = {0, 0, 0};  Point(2) = {1, 0, 0};  Point(3) = {0, 1, 0};  Point(4) = {-1, 0, 0};
Point(5) = {-half_length, 0, 0};  Point(6) = {-half_length, 2, 0};
Point(7) = {half_length, 2, 0};   Point(8) = {half_length, 0, 0};
Circle(1) = {2, 1, 3};  Circle(2) = {3, 1, 4};
Line(3) = {4, 5};  Line(4) = {5, 6};  Line(5) = {6, 7};  Line(6) = {7, 8};  Line(7) = {8, 2};
Curve Loop(1) = {1:7};
Plane Surface(1) = {1};
Mesh.MeshSizeMax = size;

Physical Curve("inlet") = {4};
Physical Curve("outlet") = {6};
Physical Curve("wall") = {5};
Physical Curve("cylinder") = {1, 2};
Physical Curve("axis") = {3, 7};
Physical Surface("fluid") = {1};
