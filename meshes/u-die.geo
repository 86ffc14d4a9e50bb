// Half of a die for a U channel, in millimetres. It is mirrored at z = 0, and its exit is at x = 0.
// The land has the profile's own walls. Before it, the flange's gap tapers from `feed`, which
// decides how much of the melt that leg gets. The cells are structured, so that a fresh mesh has
// the same ones.
// Boundaries: inlet, outlet, mirror. The rest is the wall.
DefineConstant[ web = 2, flange = 1.7, feed = 1.7, land = 4, taper = 6, entry = 12, across = 3 ];

along[] = {0, -land, -land - taper, -land - taper - entry};
gaps[] = {flange, flange, feed, feed};
// The section has eight points and ten lines, round the web, the corner and the flange.
from[] = {1, 3, 6, 4, 7, 1, 2, 3, 4, 5};  to[] = {2, 4, 7, 5, 8, 3, 4, 6, 7, 8};
cells[] = {across, across, across, 5, 5, 4, 4, across, across, across};
loops[] = {1, 7, -2, -6, 2, 9, -3, -8, 4, 10, -5, -9};
For k In {0:3}
  ys[] = {0, web, 0, web, 12, 0, web, 12};
  zs[] = {0, 0, 8 - gaps[k], 8 - gaps[k], 8 - gaps[k], 8, 8, 8};
  n = 100 * k;
  For i In {1:8}
    Point(n + i) = {along[k], ys[i - 1], zs[i - 1]};
    If (k)
      Line(n + 50 + i) = {n - 100 + i, n + i};  Transfinite Curve{n + 50 + i} = 4;
    EndIf
  EndFor
  For i In {1:10}
    Line(n + i) = {n + from[i - 1], n + to[i - 1]};  Transfinite Curve{n + i} = cells[i - 1] + 1;
    If (k)
      Curve Loop(n + 50 + i) = {n - 100 + i, n + 50 + to[i - 1], -n - i, -n - 50 - from[i - 1]};
      Surface(n + 50 + i) = {n + 50 + i};
    EndIf
  EndFor
  For i In {1:3}
    For j In {0:3}
      line = loops[4 * i - 4 + j];
      own[j] = line > 0 ? line + n : line - n;  sides[j] = n + 50 + Abs(line);
    EndFor
    Curve Loop(n + i) = {own[]};  Plane Surface(n + i) = {n + i};
    If (k)
      Surface Loop(n + i) = {n - 100 + i, n + i, sides[]};  Volume(n + i) = {n + i};
    EndIf
  EndFor
EndFor
Transfinite Surface{:};  Recombine Surface{:};  Transfinite Volume{:};

Physical Surface("outlet") = {1:3};
Physical Surface("inlet") = {301:303};
Physical Surface("mirror") = {151, 251, 351};
Physical Volume("melt") = Volume{:};
