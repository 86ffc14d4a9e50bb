// The quarter y, z >= 0 of a die's land, which ends at x = 0, and of a straight extrudate after it.
// The section is a square, or with `disc = 1` a disc.
// Boundaries: inlet, wall, surface, end, mirror_y, mirror_z.
// Lengths and the sizes of cells are in half-widths.
DefineConstant[
  half_width = 1, disc = 0, land = 2, extrudate = 4,
  around = 3,  // cells along each half of the quarter's rim
  across = 5,  // cells from the axis to the rim
  along = 7,   // cells along the land, and along the extrudate
  lip = 0.02   // about the thickness and the length of the cells at the lip
];
h = half_width;  corner = disc ? Sqrt(0.5) : 1;  core = 0.4;

// The section has a core, and two blocks between that and the rim.
Point(1) = {0, 0, 0};         Point(2) = {0, core * h, 0};  Point(4) = {0, 0, core * h};
Point(3) = {0, (disc ? 0.9 : 1) * core * h, (disc ? 0.9 : 1) * core * h};
Point(5) = {0, h, 0};         Point(6) = {0, corner * h, corner * h};  Point(7) = {0, 0, h};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {4, 3};  Line(4) = {1, 4};
Line(5) = {5, 2};  Line(6) = {6, 3};  Line(7) = {7, 4};
If (disc)
  Circle(8) = {5, 1, 6};  Circle(9) = {7, 1, 6};
Else
  Line(8) = {5, 6};  Line(9) = {7, 6};
EndIf
Curve Loop(1) = {1, 2, -3, -4};  Curve Loop(2) = {8, 6, -2, -5};  Curve Loop(3) = {9, 6, -3, -7};
For i In {1:3}
  Plane Surface(i) = {i};
EndFor
Transfinite Curve{1:4, 8, 9} = around + 1;
Transfinite Curve{5:7} = across + 1 Using Progression (0.3 / lip)^(1 / (across - 1));
Transfinite Surface{1:3};
Recombine Surface{1:3};
Mesh.Smoothing = 0;

For i In {1:along}
  ones[i - 1] = 1;
  back[i - 1] = (lip / land)^((along - i) / (along - 1));
  forth[i - 1] = (lip / extrudate)^((along - i) / (along - 1));
EndFor
// For each block, Extrude returns its far face, its volume, and a face for each curve of its loop.
For i In {1:3}
  die~{i}[] = Extrude {-land * h, 0, 0} { Surface{i}; Layers{ones[], back[]}; Recombine; };
  jet~{i}[] = Extrude {extrudate * h, 0, 0} { Surface{i}; Layers{ones[], forth[]}; Recombine; };
EndFor

Physical Surface("inlet") = {die_1[0], die_2[0], die_3[0]};
Physical Surface("wall") = {die_2[2], die_3[2]};
Physical Surface("surface") = {jet_2[2], jet_3[2]};
Physical Surface("end") = {jet_1[0], jet_2[0], jet_3[0]};
Physical Surface("mirror_z") = {die_1[2], die_2[5], jet_1[2], jet_2[5]};
Physical Surface("mirror_y") = {die_1[5], die_3[5], jet_1[5], jet_3[5]};
Physical Volume("melt") = Volume{:};
