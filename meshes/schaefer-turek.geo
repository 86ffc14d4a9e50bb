// The channel of Schäfer and Turek (1996): 2.2 by 0.41, with a cylinder of diameter 0.1 at
// (0.2, 0.2), just off the middle. Boundaries: inlet, outlet, wall, cylinder.
//
// A job sets any of these constants in [mesh.parameters]. Sizes are those of level 1.
DefineConstant[
  level = 1,     // each level halves every edge
  edges = 20,    // cells round the cylinder, a multiple of 4
  growth = 0.45, // how fast cells grow with the distance from it
  wake = 0.055,  // the size of cells just behind it
  far = 0.14     // the largest size
];
k = 2^(level - 1);

Point(1) = {0, 0, 0};  Point(2) = {2.2, 0, 0};  Point(3) = {2.2, 0.41, 0};  Point(4) = {0, 0.41, 0};
Point(5) = {0.2, 0.2, 0};
Point(6) = {0.25, 0.2, 0};  Point(7) = {0.2, 0.25, 0};
Point(8) = {0.15, 0.2, 0};  Point(9) = {0.2, 0.15, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Circle(5) = {6, 5, 7};  Circle(6) = {7, 5, 8};  Circle(7) = {8, 5, 9};  Circle(8) = {9, 5, 6};
Curve Loop(1) = {1:4};  Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Transfinite Curve{5:8} = k * edges / 4 + 1;
Field[1] = MathEval;
Field[1].F = Sprintf("%g + %g * (Sqrt((x - 0.2)^2 + (y - 0.2)^2) - 0.05)",
                     0.1 * Pi / edges / k, growth / k);
Field[2] = MathEval;
Field[2].F = Sprintf("%g * (1 + 1.2 * Abs(x - 0.35))", wake / k);
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeMax = far / k;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("inlet", 1) = {4};
Physical Curve("outlet", 2) = {2};
Physical Curve("wall", 3) = {1, 3};
Physical Curve("cylinder", 4) = {5:8};
Physical Surface("fluid", 5) = {1};
