// A cross-slot: four channels of width 1 that meet at the origin.
// The fluid enters from the west and the east, and leaves to the south and the north.
DefineConstant[
  arm = 10,     // the distance from the centre to the end of each channel
  across = 16,  // cells across a channel
  along = 14,   // cells along it
  growth = 1.35 // of their length from one to the next
];

For k In {0:3}  // east, north, west, south
  c = Round(Cos(k * Pi / 2));
  s = Round(Sin(k * Pi / 2));
  Point(1 + k) = {(c + s) / 2, (s - c) / 2, 0};
  Point(11 + k) = {arm * c + s / 2, arm * s - c / 2, 0};
  Point(21 + k) = {arm * c - s / 2, arm * s + c / 2, 0};
EndFor
For k In {0:3}
  next = 1 + (k + 1) % 4;
  Line(1 + k) = {1 + k, next};       // the mouth
  Line(11 + k) = {1 + k, 11 + k};    // the two walls
  Line(21 + k) = {next, 21 + k};
  Line(31 + k) = {11 + k, 21 + k};   // the end
  Curve Loop(1 + k) = {11 + k, 31 + k, -(21 + k), -(1 + k)};
  Plane Surface(1 + k) = {1 + k};
EndFor
Curve Loop(5) = {1:4};
Plane Surface(5) = {5};

Transfinite Curve{1:4, 31:34} = across + 1;
Transfinite Curve{11:14, 21:24} = along + 1 Using Progression growth;
Transfinite Surface{1:5};
Recombine Surface{1:5};

Physical Curve("east") = {31};
Physical Curve("north") = {32};
Physical Curve("west") = {33};
Physical Curve("south") = {34};
Physical Curve("wall") = {11:14, 21:24};
Physical Surface("fluid") = {1:5};
