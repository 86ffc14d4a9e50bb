// A cylinder of radius 1 in a channel of half-width 2: the upper half, for x in [-15, 15].
// Levels 1 to 5 are the size of M1 to M5 in Knechtges, Behr and Elgeti (2014).
//
//    +----------------+-----------+----------------+  wall
//    |                | \  top  / |                |
//  inlet   upstream   |   .---.   |   downstream   outlet
//    +----------------+--+     +--+----------------+  axis
//
// A job sets any of these constants in [mesh.parameters]. Counts are those of level 1.
DefineConstant[
  level = 1,               // each level halves every edge
  edges = 48,              // cells round the half cylinder
  across = Round(edges / 4),  // cells across the channel, and in each side block of the ring
  angle = 180 * across / edges,  // degrees of cylinder in each side block; the default is even
  layers = 20,             // cells from the cylinder to the outside of the ring
  upstream = 8,            // cells from the ring to the inlet
  downstream = 18,         // cells from the ring to the outlet
  stretch = 3,             // outermost layer over innermost, between cylinder and wall
  wake_stretch = stretch,  // the same along the axis, behind the cylinder
  upstream_stretch = 20,   // longest cell over shortest
  downstream_stretch = 20,
  across_stretch = 1.6,    // height of a cell at the wall over one at the axis
  top_stretch = 1.8,       // length of a wall cell at the ring's ends over one above the cylinder
  ring = 2,                // the ring ends at x = -ring and x = ring
  half_length = 15
];
If (Min(Min(across, edges - 2 * across), Min(layers, Min(upstream, downstream))) < 1)
  Error("every block needs at least one cell, and edges must exceed 2 * across");
  Abort;
EndIf
k = 2^(level - 1);
c = Cos(angle * Pi / 180);
s = Sin(angle * Pi / 180);

Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};     Point(3) = {c, s, 0};     Point(4) = {-c, s, 0};     Point(5) = {-1, 0, 0};
Point(6) = {ring, 0, 0};  Point(7) = {ring, 2, 0};  Point(8) = {-ring, 2, 0};  Point(9) = {-ring, 0, 0};
Point(10) = {half_length, 0, 0};   Point(11) = {half_length, 2, 0};
Point(12) = {-half_length, 2, 0};  Point(13) = {-half_length, 0, 0};

Circle(1) = {2, 1, 3};  Circle(2) = {3, 1, 4};  Circle(3) = {4, 1, 5};
Line(4) = {2, 6};    Line(5) = {3, 7};    Line(6) = {4, 8};    Line(7) = {5, 9};     // outwards
Line(8) = {6, 7};    Line(9) = {9, 8};    Line(10) = {10, 11}; Line(11) = {13, 12};  // upwards
Line(12) = {7, 8};
Line(13) = {6, 10};  Line(14) = {7, 11};  Line(15) = {8, 12};  Line(16) = {9, 13};   // away

Curve Loop(1) = {4, 8, -5, -1};      Plane Surface(1) = {1};
Curve Loop(2) = {5, 12, -6, -2};     Plane Surface(2) = {2};
Curve Loop(3) = {6, -9, -7, -3};     Plane Surface(3) = {3};
Curve Loop(4) = {13, 10, -14, -8};   Plane Surface(4) = {4};
Curve Loop(5) = {-16, 9, 15, -11};   Plane Surface(5) = {5};

// A ratio of stretch^(1/cells) from cell to cell keeps the same grading on every level.
Transfinite Curve{1, 3} = k * across + 1;
Transfinite Curve{2} = k * (edges - 2 * across) + 1;
Transfinite Curve{12} = k * (edges - 2 * across) + 1 Using Bump top_stretch;
Transfinite Curve{4} = k * layers + 1 Using Progression wake_stretch^(1 / (k * layers));
Transfinite Curve{5:7} = k * layers + 1 Using Progression stretch^(1 / (k * layers));
Transfinite Curve{8:11} = k * across + 1 Using Progression across_stretch^(1 / (k * across));
Transfinite Curve{13, 14} = k * downstream + 1
  Using Progression downstream_stretch^(1 / (k * downstream));
Transfinite Curve{15, 16} = k * upstream + 1
  Using Progression upstream_stretch^(1 / (k * upstream));
Transfinite Surface{1:5};
Recombine Surface{1:5};  // the solver cuts each quadrilateral along its better diagonal
Mesh.Smoothing = 0;

Physical Curve("inlet", 1) = {11};
Physical Curve("outlet", 2) = {10};
Physical Curve("wall", 3) = {12, 14, 15};
Physical Curve("cylinder", 4) = {1:3};
Physical Curve("axis", 5) = {4, 7, 13, 16};
Physical Surface("fluid", 6) = {1:5};
