// Half of a die for a T profile, in millimetres. The melt flows from x = -55 to x = 0.
SetFactory("OpenCASCADE");
DefineConstant[land = 1, entry = 3.5];  // the sizes of the cells there
melt() = ShapeFromFile("t_die.step");
e = 0.01;
inlet() = Surface In BoundingBox{-55 - e, -99, -99, -55 + e, 99, 99};
outlet() = Surface In BoundingBox{-e, -99, -99, e, 99, 99};
mirror() = Surface In BoundingBox{-99, -99, -e, 99, 99, e};
wall() = Surface{:};  wall() -= inlet();  wall() -= outlet();  wall() -= mirror();
Physical Surface("inlet") = inlet();  Physical Surface("outlet") = outlet();
Physical Surface("mirror") = mirror();  Physical Surface("wall") = wall();
Physical Volume("melt") = Volume{:};
Field[1] = MathEval;  Field[1].F = Sprintf("Min(%g, %g + 0.12 * Max(0, -17 - x))", entry, land);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;  Mesh.MeshSizeFromPoints = 0;
