// The liquid round a bubble of radius 1, in a closed vessel of radius R and length 2 H.
DefineConstant[ R = 5, H = 10, near = 0.15, far = 1.5 ];
Point(1) = {0, 0, 0};
Point(2) = {-1, 0, 0, near};  Point(3) = {0, 1, 0, near};  Point(4) = {1, 0, 0, near};
Point(5) = {H, 0, 0, far};  Point(6) = {H, R, 0, far};
Point(7) = {-H, R, 0, far};  Point(8) = {-H, 0, 0, far};
Circle(1) = {2, 1, 3};  Circle(2) = {3, 1, 4};
Line(3) = {4, 5};  Line(4) = {5, 6};  Line(5) = {6, 7};  Line(6) = {7, 8};  Line(7) = {8, 2};
Curve Loop(1) = {1:7};  Plane Surface(1) = {1};
Physical Curve("surface") = {1, 2};  Physical Curve("axis") = {3, 7};
Physical Curve("vessel") = {4, 5, 6};  Physical Surface("liquid") = {1};
