// A cylinder of diameter 1 in the middle of a channel of width 2, whole, so that it can shed
// vortices. Boundaries: inlet, outlet, wall, cylinder.
//
// A job sets any of these constants in [mesh.parameters]. Sizes are those of level 1.
DefineConstant[
  level = 1,       // each level halves every edge
  edges = 24,      // cells round the cylinder, a multiple of 4
  growth = 0.22,   // how fast cells grow with the distance from it
  far = 0.8,       // the largest size
  upstream = 4,    // from the centre to the inlet
  downstream = 12  // and to the outlet
];
k = 2^(level - 1);

Point(1) = {-upstream, -1, 0};  Point(2) = {downstream, -1, 0};
Point(3) = {downstream, 1, 0};  Point(4) = {-upstream, 1, 0};
Point(5) = {0, 0, 0};
Point(6) = {0.5, 0, 0};  Point(7) = {0, 0.5, 0};  Point(8) = {-0.5, 0, 0};  Point(9) = {0, -0.5, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Circle(5) = {6, 5, 7};  Circle(6) = {7, 5, 8};  Circle(7) = {8, 5, 9};  Circle(8) = {9, 5, 6};
Curve Loop(1) = {1:4};  Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Transfinite Curve{5:8} = k * edges / 4 + 1;
Field[1] = MathEval;  // distances count for less downstream, where the wake is
Field[1].F = Sprintf("%g + %g * Max(0, Sqrt(Max(x / 2.5, 0 - 2 * x)^2 + y^2) - 0.5)",
                     1.5 * Pi / edges / k, growth / k);
Background Field = 1;
Mesh.MeshSizeMax = far / k;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("inlet", 1) = {4};
Physical Curve("outlet", 2) = {2};
Physical Curve("wall", 3) = {1, 3};
Physical Curve("cylinder", 4) = {5:8};
Physical Surface("fluid", 5) = {1};
