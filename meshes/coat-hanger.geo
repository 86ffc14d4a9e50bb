// A quarter of a coat-hanger die for sheet, in millimetres. It is mirrored at y = 0 and z = 0.
// A manifold takes the melt across the die. From there it passes a slit to the exit at x = 0.
// The slit is `end` long at the sheet's edge, and `centre`, `inner` and `outer` long at 0, 1/3 and
// 2/3 of the way to there.
// Boundaries: inlet, outlet, mirror, wall.
DefineConstant[
  centre = 30, inner = 25, outer = 20, end = 10,
  width = 60, gap = 0.5,   // halves of the slit's
  manifold = 10, depth = 3, size = 3
];

lengths[] = {centre, inner, outer, end};
For k In {0:3}
  Point(k + 1) = {-lengths[k], width * k / 3, 0, size};
  Point(k + 5) = {-lengths[k] - manifold, (k ? width * k / 3 : manifold / 2), 0, size};
EndFor
Point(9) = {0, 0, 0, size};  Point(10) = {0, width, 0, size};
back = -centre - 2 * manifold;
Point(11) = {back, 0, 0, size};  Point(12) = {back, manifold / 2, 0, size};
Spline(1) = {1:4};  Line(2) = {4, 10};  Line(3) = {10, 9};  Line(4) = {9, 1};
Line(5) = {4, 8};  Spline(6) = {8:5};  Line(7) = {5, 12};  Line(8) = {12, 11};  Line(9) = {11, 1};
Curve Loop(1) = {1:4};  Plane Surface(1) = {1};
Curve Loop(2) = {1, 5:9};  Plane Surface(2) = {2};

// Extrude returns the far face, the volume, and then a face for each curve of the loop.
slit[] = Extrude {0, 0, gap} { Surface{1}; Layers{2}; Recombine; };
low[] = Extrude {0, 0, gap} { Surface{2}; Layers{2}; Recombine; };
high[] = Extrude {0, 0, depth - gap} { Surface{low[0]}; Layers{2}; Recombine; };
Physical Surface("inlet") = {low[6], high[6]};
Physical Surface("outlet") = {slit[4]};
Physical Surface("mirror") = {1, 2, slit[5], low[7], high[7]};
Physical Surface("wall") = {slit[{0, 3}], low[{3:5}], high[{0, 2:5}]};
Physical Volume("melt") = Volume{:};
