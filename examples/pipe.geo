// The half section of a pipe, in millimetres. Its axis is x.
radius = 1;  length = 4;
Point(1) = {0, 0, 0};  Point(2) = {length, 0, 0};
Point(3) = {length, radius, 0};  Point(4) = {0, radius, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Curve Loop(1) = {1:4};  Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 9;  Transfinite Curve{2, 4} = 13;  Transfinite Surface{1};
Physical Curve("axis") = {1};  Physical Curve("outlet") = {2};
Physical Curve("wall") = {3};  Physical Curve("inlet") = {4};
Physical Surface("melt") = {1};
