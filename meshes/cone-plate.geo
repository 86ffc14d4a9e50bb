// The gap of a cone-and-plate rheometer, turned about x. The plate is x = 0, the cone's tip is at
// the origin, and the sample's edge is part of a sphere. Boundaries: plate, cone, edge, tip.
DefineConstant[
  radius = 1,   // of the plate
  angle = 2,    // between cone and plate, in degrees
  across = 4,   // cells across the gap
  along = 40    // cells from the tip to the edge
];
a = angle * Pi / 180;
tip = 0.01 * radius;  // the fluid within it would carry a millionth of the torque
Point(1) = {0, 0, 0};
Point(2) = {0, tip, 0};                             Point(3) = {0, radius, 0};
Point(4) = {radius * Sin(a), radius * Cos(a), 0};   Point(5) = {tip * Sin(a), tip * Cos(a), 0};
Line(1) = {2, 3};  Circle(2) = {3, 1, 4};  Line(3) = {5, 4};  Circle(4) = {5, 1, 2};
Curve Loop(1) = {1, 2, -3, 4};  Plane Surface(1) = {1};
Transfinite Curve{1, 3} = along + 1 Using Progression (radius / tip)^(1 / along);
Transfinite Curve{2, 4} = across + 1;
Transfinite Surface{1};
Physical Curve("plate") = {1};  Physical Curve("cone") = {3};
Physical Curve("edge") = {2};   Physical Curve("tip") = {4};
Physical Surface("sample") = {1};
