// The upper half of a planar contraction. The narrow channel has half-width 1 and starts at x = 0.
//
//    +--- wide_wall ---+
//    |                 | face
//  inlet               +--- narrow_wall ---+
//    |                                   outlet
//    +--------------- axis ----------------+
DefineConstant[
  ratio = 4,         // the half-width of the wide channel
  upstream = 40,     // the lengths of the two channels
  downstream = 100,
  corner = 0.01,     // the size of the cells at the re-entrant corner, where the stress is singular
  growth = 0.2,      // of their size with the distance from it
  size = 0.15        // the size of the cells round the corner vortex
];

Point(1) = {-upstream, 0, 0};  Point(2) = {2, 0, 0};  Point(3) = {downstream, 0, 0};
Point(4) = {downstream, 1, 0}; Point(5) = {2, 1, 0};  Point(6) = {0, 1, 0};
Point(7) = {0, ratio, 0};      Point(8) = {-upstream, ratio, 0};
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Line(9) = {2, 5};
Curve Loop(1) = {1, 9, 5:8};     Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -9};   Plane Surface(2) = {2};

// Up to x = 2, triangles: fine at the corner, and along the narrow wall, whose stress layer is thin.
Field[1] = MathEval;
Field[1].F = Sprintf("%g + %g * Sqrt(x^2 + (y - 1)^2)", corner, growth);
Field[2] = MathEval;
Field[2].F = Sprintf("%g + %g * Sqrt(Min(x, 0)^2 + (y - 1)^2)", size / 3, growth);
Field[3] = MathEval;
Field[3].F = Sprintf("%g + %g * Max(0, 0 - x - 2)", size, growth);
Field[4] = Min;
Field[4].FieldsList = {1:3};
Background Field = 4;
Mesh.MeshSizeExtendFromBoundary = 0;

// Beyond it, where the flow is nearly parallel, ever longer rectangles.
Transfinite Curve{3, 9} = Ceil(1.5 / size) + 1 Using Progression 0.85;
Transfinite Curve{2, -4} = Ceil(Log(downstream * growth / size * 2) / Log(1 + growth)) + 1
  Using Progression 1 + growth;
Transfinite Surface{2};
Recombine Surface{2};

Physical Curve("inlet") = {8};
Physical Curve("outlet") = {3};
Physical Curve("wide_wall") = {7};
Physical Curve("face") = {6};
Physical Curve("narrow_wall") = {4, 5};
Physical Curve("axis") = {1, 2};
Physical Surface("fluid") = {1, 2};
