// A step of height 1 at x = 0, after an inlet channel of the same height. Boundaries: inlet, outlet, wall.
DefineConstant[ size = 0.3, length = 40 ];
Point(1) = {-1, 1, 0, size};  Point(2) = {0, 1, 0, size / 6};  Point(3) = {0, 0, 0, size};
Point(4) = {22, 0, 0, size};  Point(5) = {length, 0, 0, 2 * size};  Point(6) = {length, 2, 0, 2 * size};
Point(7) = {22, 2, 0, size};  Point(8) = {-1, 2, 0, size};
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Curve Loop(1) = {1:8};  Plane Surface(1) = {1};
Physical Curve("inlet") = {8};  Physical Curve("outlet") = {5};  Physical Curve("wall") = {1:4, 6, 7};
Physical Surface("fluid") = {1};
