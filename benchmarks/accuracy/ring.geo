// A planar annulus of radii 9 and 10 round the origin. Boundaries: inner, outer.
DefineConstant[ around = 6, across = 8 ];  // cells in a quarter, and across the gap
Point(1) = {0, 0, 0};
For i In {0:3}
  Point(10 + i) = {9 * Cos(i * Pi / 2), 9 * Sin(i * Pi / 2), 0};
  Point(20 + i) = {10 * Cos(i * Pi / 2), 10 * Sin(i * Pi / 2), 0};  Line(30 + i) = {10 + i, 20 + i};
EndFor
For i In {0:3}
  j = (i + 1) % 4;  Circle(10 + i) = {10 + i, 1, 10 + j};  Circle(20 + i) = {20 + i, 1, 20 + j};
  Curve Loop(1 + i) = {30 + i, 20 + i, -(30 + j), -(10 + i)};  Plane Surface(1 + i) = {1 + i};
EndFor
Transfinite Curve{10:13, 20:23} = around + 1;  Transfinite Curve{30:33} = across + 1;
Transfinite Surface{1:4};
Physical Curve("inner") = {10:13};  Physical Curve("outer") = {20:23};  Physical Surface("fluid") = {1:4};
