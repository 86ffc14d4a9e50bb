// The half section of a die in which a skin joins a core, and of a straight extrudate after x = 0.
// Regions: core, skin. Boundaries: core_inlet, skin_inlet, wall, between, surface, end, axis.
// All lengths but `radius` are in radii. The interface is drawn at `split`.
DefineConstant[ radius = 1, split = 0.6, land = 6, feed = 3, extrudate = 15 ];
DefineConstant[ lip = 0.02, cells = 0.4, growth = 0.3 ];
R = radius;  s = split;  w = 1 - s;  d = feed / Sqrt(2);
Point(1) = {-(land + feed) * R, 0, 0};  Point(2) = {extrudate * R, 0, 0};
Point(3) = {extrudate * R, s * R, 0};   Point(4) = {-land * R, s * R, 0};
Point(5) = {-(land + feed) * R, s * R, 0};
Point(6) = {extrudate * R, R, 0};       Point(7) = {0, R, 0};
// The skin's channel comes in at 45°, and is √2 times as wide as its part of the land.
Point(8) = {(w - land) * R, R, 0};
Point(9) = {(w - land - d) * R, (1 + d) * R, 0};  Point(10) = {-(land + d) * R, (s + d) * R, 0};
For i In {1:5}
  Line(i) = {i, i % 5 + 1};
EndFor
Line(6) = {3, 6};  Line(7) = {6, 7};  Line(8) = {7, 8};  Line(9) = {8, 9};
Line(10) = {9, 10};  Line(11) = {10, 4};
Curve Loop(1) = {1:5};  Plane Surface(1) = {1};  Curve Loop(2) = {6:11, -3};  Plane Surface(2) = {2};
Physical Curve("axis") = {1};  Physical Curve("end") = {2, 6};  Physical Curve("between") = {3};
Physical Curve("wall") = {4, 8, 9, 11};  Physical Curve("surface") = {7};
Physical Curve("core_inlet") = {5};  Physical Curve("skin_inlet") = {10};
Physical Surface("core") = {1};  Physical Surface("skin") = {2};

// The cells grow from the lip, from where the melts meet and from the corner opposite.
Field[1] = Distance;  Field[1].PointsList = {4, 7, 8};
Field[2] = MathEval;
Field[2].F = Sprintf("Min(%g + %g * F1, %g * Max(1 - y / %g, 0.4))", lip * R, growth, cells * R, 2 * R);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;  Mesh.MeshSizeFromPoints = 0;
