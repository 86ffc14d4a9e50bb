// A cylinder of radius 1 across a duct of half-height 2: the quarter with y >= 0 and z >= 0.
// It is the mesh of cylinder.geo, drawn out along z from the plane "middle" to the wall "side".
//
// A job sets any of these constants, or those of cylinder.geo, in [mesh.parameters].
DefineConstant[
  level = 1,         // each level halves every edge
  depth = 2,         // the duct's half-width, along the cylinder
  deep = 4,          // cells along the cylinder
  deep_stretch = 3,  // about the length of a cell in the middle over that of one at the side
  edges = 16,
  layers = 4,
  upstream = 4,
  downstream = 6,
  upstream_stretch = 8,
  downstream_stretch = 8,
  half_length = 10
];
Include "cylinder.geo";
Delete Physicals;

For i In {1 : k * deep}
  share = i / (k * deep);
  ones[i - 1] = 1;
  heights[i - 1] = share + (deep_stretch - 1) / (deep_stretch + 1) * share * (1 - share);
EndFor
// For each block, Extrude returns its far face, its volume, and a face for each curve of its loop.
For i In {1:5}
  block~{i}[] = Extrude {0, 0, depth} { Surface{i}; Layers{ones[], heights[]}; Recombine; };
EndFor

Physical Surface("inlet") = {block_5[5]};
Physical Surface("outlet") = {block_4[3]};
Physical Surface("wall") = {block_2[3], block_4[4], block_5[4]};
Physical Surface("cylinder") = {block_1[5], block_2[5], block_3[5]};
Physical Surface("axis") = {block_1[2], block_3[4], block_4[2], block_5[2]};
Physical Surface("middle") = {1:5};
Physical Surface("side") = {block_1[0], block_2[0], block_3[0], block_4[0], block_5[0]};
Physical Volume("fluid") = {block_1[1], block_2[1], block_3[1], block_4[1], block_5[1]};
