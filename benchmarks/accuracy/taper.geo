// Half of a nozzle that narrows to a radius at x = 0. Its cells are the same for every radius.
DefineConstant[ radius = 1 ];
Point(1) = {-8, 0, 0};  Point(2) = {0, 0, 0};  Point(3) = {0, radius, 0};  Point(4) = {-8, 1.5, 0};
Line(1) = {2, 1};  Line(2) = {3, 2};  Line(3) = {3, 4};  Line(4) = {4, 1};
Curve Loop(1) = {-1, -2, 3, 4};  Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 45 Using Progression 1.08;
Transfinite Curve{2, 4} = 17 Using Progression 1.12;
Transfinite Surface{1};
Physical Curve("axis") = {1};  Physical Curve("outlet") = {2};
Physical Curve("wall") = {3};  Physical Curve("inlet") = {4};  Physical Surface("melt") = {1};
