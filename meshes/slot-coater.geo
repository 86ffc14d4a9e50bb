// A slot die over a web that runs along y = 0, and the film after it, drawn as thick as the gap.
// Boundaries: inlet, die, web, meniscus, film, end. `cells` is the size of those at the corners, in gaps.
DefineConstant[ gap = 1, slot = 0.75, upstream = 2.5, downstream = 2.5, length = 15, cells = 0.04 ];
x[] = {-upstream, length, length, slot + downstream, slot, slot, 0, 0, -upstream};
y[] = {0, 0, 1, 1, 1, 4, 4, 1, 1};
For i In {1:9}
  Point(i) = {x[i - 1] * gap, y[i - 1] * gap, 0};
EndFor
For i In {1:9}
  Line(i) = {i, i % 9 + 1};
EndFor
Curve Loop(1) = {1:9};  Plane Surface(1) = {1};
Physical Curve("web") = {1};           Physical Curve("end") = {2};    Physical Curve("film") = {3};
Physical Curve("die") = {4, 5, 7, 8};  Physical Curve("inlet") = {6};  Physical Curve("meniscus") = {9};
Physical Surface("liquid") = {1};

Field[1] = Distance;  Field[1].PointsList = {1, 4, 5, 8, 9};
Field[2] = MathEval;  Field[2].F = Sprintf("Min(%g + 0.3 * F1, %g)", cells * gap, 0.3 * gap);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;  Mesh.MeshSizeFromPoints = 0;
