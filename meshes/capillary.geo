// A capillary die fed from a barrel through a smooth taper, in millimetres: the half section.
//
//    +--------.                    wall
//  inlet        `-._______________
//    +----------------------------+ outlet
//                 axis
//
// A job sets any of these constants in [mesh.parameters]. Counts are those of level 1.
DefineConstant[
  level = 1,    // each level halves every edge
  barrel = 3,   // radius
  radius = 1,   // of the capillary, which begins at x = 0
  feed = 9,     // length of the barrel
  taper = 5,    // length of the taper
  land = 10,    // length of the capillary
  across = 6    // cells from the axis to the wall
];
k = 2^(level - 1);

Point(1) = {-taper - feed, 0, 0};  Point(2) = {-taper, 0, 0};
Point(3) = {0, 0, 0};              Point(4) = {land, 0, 0};
Point(5) = {-taper - feed, barrel, 0};  Point(6) = {-taper, barrel, 0};
Point(7) = {0, radius, 0};              Point(8) = {land, radius, 0};
Point(9) = {-taper / 2, barrel, 0};     Point(10) = {-taper / 2, radius, 0};

Line(1) = {2, 1};  Line(2) = {2, 3};           Line(3) = {3, 4};
Line(4) = {6, 5};  Bezier(5) = {6, 9, 10, 7};  Line(6) = {7, 8};
Line(7) = {5, 1};  Line(8) = {6, 2};  Line(9) = {7, 3};  Line(10) = {8, 4};
Curve Loop(1) = {-1, -8, 4, 7};   Plane Surface(1) = {1};
Curve Loop(2) = {2, -9, -5, 8};   Plane Surface(2) = {2};
Curve Loop(3) = {3, -10, -6, 9};  Plane Surface(3) = {3};

Transfinite Curve{1, 4} = k * across + 1 Using Progression 4^(1 / (k * across));
Transfinite Curve{2, 5} = 2 * k * across + 1 Using Progression 0.5^(1 / (2 * k * across));
Transfinite Curve{3, 6} = 2 * k * across + 1 Using Progression 6^(1 / (2 * k * across));
Transfinite Curve{7:10} = k * across + 1 Using Progression 3^(1 / (k * across));
Transfinite Surface{1:3};
Recombine Surface{1:3};  // the solver cuts each quadrilateral along its better diagonal
Mesh.Smoothing = 0;

Physical Curve("inlet", 1) = {7};
Physical Curve("outlet", 2) = {10};
Physical Curve("wall", 3) = {4:6};
Physical Curve("axis", 4) = {1:3};
Physical Surface("fluid", 5) = {1:3};
