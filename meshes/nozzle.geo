// A printer's nozzle in millimetres, the half section: a bore, a cone and a short land.
// Boundaries: inlet, outlet, wall, axis.
DefineConstant[ bore = 1, radius = 0.2, feed = 8, cone = 1.4, land = 0.8 ];
Point(1) = {-feed - cone, 0, 0, bore / 5};    Point(2) = {0, 0, 0, radius / 4};
Point(3) = {land, 0, 0, radius / 4};          Point(4) = {land, radius, 0, radius / 8};
Point(5) = {0, radius, 0, radius / 12};       Point(6) = {-cone, bore, 0, bore / 8};
Point(7) = {-feed - cone, bore, 0, bore / 20};
For i In {1:7}
  Line(i) = {i, i % 7 + 1};
EndFor
Curve Loop(1) = {1:7};  Plane Surface(1) = {1};
Physical Curve("axis") = {1, 2};  Physical Curve("outlet") = {3};
Physical Curve("wall") = {4:6};   Physical Curve("inlet") = {7};
Physical Surface("melt") = {1};
