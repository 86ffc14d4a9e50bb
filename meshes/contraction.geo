// The upper half of a planar contraction. The narrow channel has half-width 1 and starts at x = 0.
//
//    +--- wide_wall ---+
//    |                 | face
//  inlet               +--- narrow_wall ---+
//    |                                   outlet
//    +--------------- axis ----------------+
//
// The cells shrink towards the re-entrant corner, where the stress is singular.
DefineConstant[
  ratio = 4,         // the half-width of the wide channel
  upstream = 40,     // the lengths of the two channels
  downstream = 100,
  corner = 0.02,     // the size of the cells at the corner
  growth = 1.2,      // of their size from one to the next, away from it
  vortex = 0.1       // their size where the corner vortex leaves the wide wall
];

// From the corner, the cells grow to the size `vortex`, and keep it until x = -2.
near = (vortex - corner) / (growth - 1);
X[] = {-upstream, -2, -near, 0};
Y[] = {0, 1, ratio};
For i In {0:3}
  For j In {0:2}
    Point(10 * i + j + 1) = {X[i], Y[j], 0};
  EndFor
  Line(10 * i + 1) = {10 * i + 2, 10 * i + 1};  // every line runs away from the corner
  Line(10 * i + 2) = {10 * i + 2, 10 * i + 3};
EndFor
For i In {0:2}
  For j In {0:2}
    Line(10 * i + j + 5) = {10 * i + j + 11, 10 * i + j + 1};
  EndFor
  Curve Loop(2 * i + 1) = {10 * i + 11, 10 * i + 5, -(10 * i + 1), -(10 * i + 6)};
  Curve Loop(2 * i + 2) = {10 * i + 12, 10 * i + 7, -(10 * i + 2), -(10 * i + 6)};
EndFor
Point(41) = {downstream, 0, 0};  Point(42) = {downstream, 1, 0};
Line(41) = {42, 41};  Line(35) = {31, 41};  Line(36) = {32, 42};
Curve Loop(7) = {31, 35, -41, -36};
For block In {1:7}
  Plane Surface(block) = {block};
EndFor

Macro Grade  // the `lines`, of this `length`, with cells that start at the size `first`
  Transfinite Curve{lines[]} = Ceil(Log(1 + length * (growth - 1) / first) / Log(growth)) + 1
    Using Progression growth;
Return
lines[] = {1:41:10};  length = 1;             first = corner;  Call Grade;
lines[] = {2:32:10};  length = ratio - 1;     first = corner;  Call Grade;
lines[] = {25:27};    length = near;          first = corner;  Call Grade;
lines[] = {35, 36};   length = downstream;    first = corner;  Call Grade;
lines[] = {5:7};      length = upstream - 2;  first = vortex;  Call Grade;
Transfinite Curve{15:17} = Ceil((2 - near) / vortex) + 1;
Transfinite Surface{1:7};
Recombine Surface{1:7};

Physical Curve("inlet") = {1, 2};
Physical Curve("outlet") = {41};
Physical Curve("wide_wall") = {7, 17, 27};
Physical Curve("face") = {32};
Physical Curve("narrow_wall") = {36};
Physical Curve("axis") = {5, 15, 25, 35};
Physical Surface("fluid") = {1:7};
