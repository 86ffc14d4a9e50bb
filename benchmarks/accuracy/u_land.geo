// Half of the straight land for a U channel, in millimetres, which ends at x = 0.
// Boundaries: inlet, outlet, mirror, wall.
DefineConstant[ web = 2.1, flange = 2, size = 0.65 ];
ys[] = {0, 0, 6, 6, web, web};  zs[] = {0, 6, 6, 6 - flange, 6 - flange, 0};
For i In {1:6}
  Point(i) = {0, ys[i - 1], zs[i - 1], size};
EndFor
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};  Plane Surface(1) = {1};
land[] = Extrude {-8, 0, 0} { Surface{1}; Layers{{1, 1, 1, 3}, {0.02, 0.1, 0.3, 1}}; Recombine; };
Physical Surface("inlet") = {land[0]};  Physical Surface("outlet") = {1};
Physical Surface("wall") = {land[{2:6}]};  Physical Surface("mirror") = {land[7]};
Physical Volume("melt") = Volume{:};
