// A printer's nozzle of brass in a block of aluminium, in millimetres: the half section.
// Regions: melt, brass, block. Boundaries: inlet, outlet, axis, heater, air, throat.
DefineConstant[ bore = 1, radius = 0.2, feed = 12, cone = 1.4, land = 0.8, shank = 3, block = 8 ];
start = -feed - cone;
Point(1) = {start, 0, 0, bore / 5};    Point(2) = {0, 0, 0, radius / 4};
Point(3) = {land, 0, 0, radius / 4};   Point(4) = {land, radius, 0, radius / 8};
Point(5) = {0, radius, 0, radius / 12};  Point(6) = {-cone, bore, 0, bore / 8};
Point(7) = {start, bore, 0, bore / 25};
Point(8) = {land, 0.5, 0, 0.1};        Point(9) = {-cone, shank, 0, 0.5};
Point(10) = {-3, shank, 0, 0.3};       Point(11) = {start, shank, 0, 0.5};
Point(12) = {-3, block, 0, 1};         Point(13) = {start, block, 0, 1};
For i In {1:7}
  Line(i) = {i, i % 7 + 1};
EndFor
Line(8) = {4, 8};  Line(9) = {8, 9};  Line(10) = {9, 10};  Line(11) = {10, 11};  Line(12) = {11, 7};
Line(13) = {10, 12};  Line(14) = {12, 13};  Line(15) = {13, 11};
Curve Loop(1) = {1:7};               Plane Surface(1) = {1};
Curve Loop(2) = {8:12, -6, -5, -4};  Plane Surface(2) = {2};
Curve Loop(3) = {13:15, -11};        Plane Surface(3) = {3};
Physical Curve("axis") = {1, 2};  Physical Curve("outlet") = {3};  Physical Curve("inlet") = {7};
Physical Curve("heater") = {14};  Physical Curve("air") = {8:10, 13, 15};
Physical Curve("throat") = {12};
Physical Surface("melt") = {1};  Physical Surface("brass") = {2};  Physical Surface("block") = {3};
