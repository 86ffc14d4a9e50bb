// A sphere of radius 1 on the axis of a tube: the half plane y >= 0, for an axisymmetric job.
DefineConstant[
  tube = 2,         // its radius
  upstream = 12,    // its lengths before and behind the sphere's centre
  downstream = 20,
  near = 0.07,      // the size of the cells on the sphere
  far = 1           // and at the ends of the tube
];

Point(1) = {0, 0, 0};
Point(2) = {-1, 0, 0, near};          Point(3) = {0, 1, 0, near};         Point(4) = {1, 0, 0, near};
Point(5) = {downstream, 0, 0, far};   Point(6) = {downstream, tube, 0, far};
Point(7) = {0, tube, 0, 2 * near};
Point(8) = {-upstream, tube, 0, far}; Point(9) = {-upstream, 0, 0, far};

Circle(1) = {2, 1, 3};  Circle(2) = {3, 1, 4};
Line(3) = {4, 5};  Line(4) = {5, 6};  Line(5) = {6, 7};
Line(6) = {7, 8};  Line(7) = {8, 9};  Line(8) = {9, 2};
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};

Physical Curve("inlet") = {7};
Physical Curve("outlet") = {4};
Physical Curve("tube") = {5, 6};
Physical Curve("sphere") = {1, 2};
Physical Curve("axis") = {3, 8};
Physical Surface("fluid") = {1};
