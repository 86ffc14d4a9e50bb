// A square duct along x that narrows abruptly at x = 0 to half-width 1: the quarter y, z >= 0.
//
//    +-----------+     the section: a core, which goes on into the narrow duct,
//    |   2     / |     and two blocks that end on the face
//    +-----+     |
//    |  1  |  3  |
//    +-----+-----+
//
// A job sets any of these constants in [mesh.parameters]. Counts are those of level 1.
DefineConstant[
  level = 1,        // each level halves every edge
  ratio = 4,        // the half-width of the wide duct
  upstream = 12,    // the lengths of the two ducts
  downstream = 12,
  across = 4,       // cells across the core
  outer = 5,        // cells from the core to the wide wall
  along = 8,        // cells along each duct
  across_stretch = 3,  // about the longest cell over the shortest, which is at the sharp edge
  outer_stretch = 8,
  along_stretch = 50
];
k = 2^(level - 1);

Point(1) = {0, 0, 0};  Point(2) = {0, 1, 0};      Point(3) = {0, 1, 1};  Point(4) = {0, 0, 1};
Point(5) = {0, ratio, 0};  Point(6) = {0, ratio, ratio};  Point(7) = {0, 0, ratio};
Line(1) = {2, 1};  Line(2) = {3, 2};  Line(3) = {3, 4};  Line(4) = {4, 1};
Line(5) = {2, 5};  Line(6) = {3, 6};  Line(7) = {4, 7};  Line(8) = {6, 5};  Line(9) = {6, 7};
Curve Loop(1) = {-1, -2, 3, 4};   Plane Surface(1) = {1};
Curve Loop(2) = {6, 9, -7, -3};   Plane Surface(2) = {2};
Curve Loop(3) = {5, -8, -6, 2};   Plane Surface(3) = {3};

Transfinite Curve{1:4} = k * across + 1 Using Progression across_stretch^(1 / (k * across));
Transfinite Curve{5:7} = k * outer + 1 Using Progression outer_stretch^(1 / (k * outer));
Transfinite Curve{8, 9} = k * across + 1;
Transfinite Surface{1:3};
Recombine Surface{1:3};
Mesh.Smoothing = 0;

For i In {1 : k * along}
  ones[i - 1] = 1;
  heights[i - 1] = (along_stretch^(i / (k * along)) - 1) / (along_stretch - 1);
EndFor
// For each block, Extrude returns its far face, its volume, and a face for each curve of its loop.
For i In {1:3}
  wide~{i}[] = Extrude {-upstream, 0, 0} { Surface{i}; Layers{ones[], heights[]}; Recombine; };
EndFor
narrow[] = Extrude {downstream, 0, 0} { Surface{1}; Layers{ones[], heights[]}; Recombine; };

Physical Surface("inlet") = {wide_1[0], wide_2[0], wide_3[0]};
Physical Surface("outlet") = {narrow[0]};
Physical Surface("wide_wall") = {wide_2[3], wide_3[3]};
Physical Surface("face") = {2, 3};
Physical Surface("narrow_wall") = {narrow[3], narrow[4]};
Physical Surface("mirror_y") = {wide_1[5], wide_2[4], narrow[5]};
Physical Surface("mirror_z") = {wide_1[2], wide_3[2], narrow[2]};
Physical Volume("fluid") = {wide_1[1], wide_2[1], wide_3[1], narrow[1]};
