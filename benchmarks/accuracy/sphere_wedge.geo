// A wedge of the sphere in its tube, between two planes through the axis, in unstructured tetrahedra.
DefineConstant[ degrees = 30, near = 0.15, far = 1, upstream = 8, downstream = 12 ];
Include "../../meshes/sphere.geo";
Delete Physicals;

// Extrude returns the far plane, the volume, and a face for each curve that is not on the axis.
wedge[] = Extrude {{1, 0, 0}, {0, 0, 0}, degrees * Pi / 180} { Surface{1}; };

Physical Surface("sphere") = {wedge[2], wedge[3]};
Physical Surface("outlet") = {wedge[4]};
Physical Surface("tube") = {wedge[5], wedge[6]};
Physical Surface("inlet") = {wedge[7]};
Physical Surface("axis") = {1, wedge[0]};
Physical Volume("fluid") = {wedge[1]};
