// A rectangle with its lower left corner at the origin. Boundaries: left, right, bottom, top.
// Opposite sides have matching nodes, so they can be periodic.
//
// A job sets any of these constants in [mesh.parameters]. Counts are those of level 1.
DefineConstant[
  level = 1,     // each level halves every edge
  length = 1,    // along x
  height = 1,    // along y
  along = 8,     // cells along x
  across = 8,    // cells along y
  x_grading = 1, // about the length of the cells at both ends over that of those in the middle
  y_grading = 1
];
k = 2^(level - 1);

Point(1) = {0, 0, 0};  Point(2) = {length, 0, 0};
Point(3) = {length, height, 0};  Point(4) = {0, height, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {4, 3};  Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4};
Plane Surface(1) = {1};

Transfinite Curve{1, 3} = k * along + 1 Using Bump x_grading;
Transfinite Curve{2, 4} = k * across + 1 Using Bump y_grading;
Transfinite Surface{1} AlternateLeft;

Physical Curve("left", 1) = {4};
Physical Curve("right", 2) = {2};
Physical Curve("bottom", 3) = {1};
Physical Curve("top", 4) = {3};
Physical Surface("fluid", 5) = {1};
