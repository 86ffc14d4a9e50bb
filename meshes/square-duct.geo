// A piece of a duct along x, with the section -1 <= y, z <= 1. Boundaries: inlet, outlet, wall.
// The inlet and the outlet have matching nodes, so they can be periodic.
//
// A job sets any of these constants in [mesh.parameters]. Counts are those of level 1.
DefineConstant[
  level = 1,     // each level halves every edge
  across = 16,   // cells from wall to wall
  along = 1,     // cells along x
  length = 2 * along / across,
  grading = 1    // about the width of the cells at the walls over that of those in the middle
];
k = 2^(level - 1);

Point(1) = {0, -1, -1};  Point(2) = {0, 1, -1};  Point(3) = {0, 1, 1};  Point(4) = {0, -1, 1};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Transfinite Curve{1:4} = k * across + 1 Using Bump grading;
Transfinite Surface{1} AlternateLeft;

duct[] = Extrude {length, 0, 0} { Surface{1}; Layers{k * along}; Recombine; };

Physical Surface("inlet") = {1};
Physical Surface("outlet") = {duct[0]};
Physical Surface("wall") = {duct[{2:5}]};
Physical Volume("fluid") = {duct[1]};
