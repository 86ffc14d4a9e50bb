// Half of a channel of half-width 1, whose cells grow from its middle at y = 0 to its wall.
// Boundaries: left, right, middle, wall. The two ends have matching nodes, so they can be periodic.
DefineConstant[ length = 1, along = 8, across = 8, growth = 8 ];  // growth: last cell over first
Point(1) = {0, 0, 0};  Point(2) = {length, 0, 0};  Point(3) = {length, 1, 0};  Point(4) = {0, 1, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {4, 3};  Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4};  Plane Surface(1) = {1};
Transfinite Curve{1, 3} = along + 1;
Transfinite Curve{2, 4} = across + 1 Using Progression growth^(1 / (across - 1));
Transfinite Surface{1};
Physical Curve("left") = {4};  Physical Curve("right") = {2};  Physical Curve("middle") = {1};
Physical Curve("wall") = {3};  Physical Surface("fluid") = {1};
