// A cross-slot: four channels of width 1 that meet at the origin.
// The fluid enters from the west and the east, and leaves to the south and the north.
// The triangles are mirrored in both axes, so the mesh favours neither way of losing the symmetry.
DefineConstant[
  arm = 8,      // the distance from the centre to the end of each channel
  across = 6,   // cells across half a channel
  along = 10,   // cells along it
  stretch = 40  // the last of those over the first
];

Point(1) = {0, 0, 0};
walls[] = {};
For k In {0:3}  // the quadrants, each the mirror image of its neighbours
  x = (k == 0 || k == 3) ? 1 : -1;
  y = (k < 2) ? 1 : -1;
  // Those on the axes are shared: east and west are 10 and 12, north and south 21 and 19.
  a = 11 - x;  b = 20 + y;  q = 100 * (k + 1);
  If (k == 0 || k == 1)
    Point(a) = {x / 2, 0, 0};  Point(a + 20) = {x * arm, 0, 0};
    Line(a) = {1, a};  Line(a + 20) = {a, a + 20};
  EndIf
  If (k == 0 || k == 2)
    Point(b) = {0, y / 2, 0};  Point(b + 20) = {0, y * arm, 0};
    Line(b) = {1, b};  Line(b + 20) = {b, b + 20};
  EndIf
  Point(q) = {x / 2, y / 2, 0};
  Point(q + 1) = {x * arm, y / 2, 0};  Point(q + 2) = {x / 2, y * arm, 0};
  Line(q) = {a, q};  Line(q + 1) = {b, q};                    // the mouths
  Line(q + 2) = {q, q + 1};  Line(q + 3) = {q, q + 2};        // the walls
  Line(q + 4) = {a + 20, q + 1};  Line(q + 5) = {b + 20, q + 2};  // the ends
  Curve Loop(q) = {a, q, -(q + 1), -b};
  Curve Loop(q + 1) = {a + 20, q + 4, -(q + 2), -q};
  Curve Loop(q + 2) = {b + 20, q + 5, -(q + 3), -(q + 1)};
  For s In {q:q + 2}
    Plane Surface(s) = {s};
  EndFor
  Transfinite Curve{a, b, q, q + 1, q + 4, q + 5} = across + 1;
  Transfinite Curve{a + 20, b + 20, q + 2, q + 3} = along + 1
    Using Progression stretch^(1 / (along - 1));
  Transfinite Surface{q} = {1, a, q, b} Right;
  Transfinite Surface{q + 1} = {a, a + 20, q + 1, q} Right;
  Transfinite Surface{q + 2} = {b, b + 20, q + 2, q} Right;
  walls[] += {q + 2, q + 3};
EndFor

Physical Curve("east") = {104, 404};
Physical Curve("west") = {204, 304};
Physical Curve("north") = {105, 205};
Physical Curve("south") = {305, 405};
Physical Curve("wall") = {walls[]};
Physical Surface("fluid") = Surface{:};
