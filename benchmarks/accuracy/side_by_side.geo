// The half z > 0 of a square duct of side 1, with one melt below y = 0.5 and another above.
// Regions: lower, upper. Boundaries: first, second, outlet, wall, mirror, between.
DefineConstant[ length = 6, across = 2, along = 10 ];
For i In {0:2}
  Point(1 + i) = {0, i / 2, 0};  Point(4 + i) = {0, i / 2, 0.5};  Line(5 + i) = {1 + i, 4 + i};
EndFor
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {4, 5};  Line(4) = {5, 6};
Curve Loop(1) = {1, 6, -3, -5};  Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -4, -6};  Plane Surface(2) = {2};
Transfinite Curve{:} = across + 1;  Transfinite Surface{:};
a() = Extrude {length, 0, 0} { Surface{1}; Layers{along}; };
b() = Extrude {length, 0, 0} { Surface{2}; Layers{along}; };
Physical Volume("lower") = {a(1)};  Physical Volume("upper") = {b(1)};
Physical Surface("first") = {1};  Physical Surface("second") = {2};
Physical Surface("outlet") = {a(0), b(0)};  Physical Surface("mirror") = {a(2), b(2)};
Physical Surface("between") = {a(3)};  Physical Surface("wall") = {a(4), a(5), b(3), b(4)};
