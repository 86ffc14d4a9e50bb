// The gap between two cylinders about the x axis, for an axisymmetric job.
// Boundaries: inner, outer, left, right. The two ends have matching nodes, so they can be periodic.
DefineConstant[
  inner = 1,   // radius
  outer = 2,
  length = 2,  // along the axis
  along = 8,   // cells
  across = 4
];

Point(1) = {0, inner, 0};  Point(2) = {length, inner, 0};
Point(3) = {length, outer, 0};  Point(4) = {0, outer, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {4, 3};  Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4};
Plane Surface(1) = {1};

Transfinite Curve{1, 3} = along + 1;
Transfinite Curve{2, 4} = across + 1;
Transfinite Surface{1} AlternateLeft;

Physical Curve("left") = {4};
Physical Curve("right") = {2};
Physical Curve("inner") = {1};
Physical Curve("outer") = {3};
Physical Surface("fluid") = {1};
