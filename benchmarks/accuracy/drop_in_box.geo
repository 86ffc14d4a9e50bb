// Half of a drop of radius `a` at the origin, in a box that is cut along y = 0.
// Regions: drop, outside. Boundaries: between, mirror, ends, side.
DefineConstant[ a = 1, behind = 1000, ahead = 1000, width = 1000, near = 0.15, far = 400 ];
Point(1) = {-behind, 0, 0, far};  Point(2) = {-a, 0, 0, near};  Point(3) = {0, 0, 0};
Point(4) = {a, 0, 0, near};       Point(5) = {ahead, 0, 0, far};
Point(6) = {ahead, width, 0, far};  Point(7) = {-behind, width, 0, far};  Point(8) = {0, a, 0, near};
Line(1) = {1, 2};  Circle(2) = {2, 3, 8};  Circle(3) = {8, 3, 4};  Line(4) = {4, 5};
Line(5) = {5, 6};  Line(6) = {6, 7};  Line(7) = {7, 1};  Line(8) = {2, 4};
Curve Loop(1) = {1:7};  Plane Surface(1) = {1};  Curve Loop(2) = {8, -3, -2};  Plane Surface(2) = {2};
Physical Curve("between") = {2, 3};  Physical Curve("mirror") = {1, 8, 4};
Physical Curve("ends") = {5, 7};     Physical Curve("side") = {6};
Physical Surface("outside") = {1};   Physical Surface("drop") = {2};
Field[1] = MathEval;  Field[1].F = Sprintf("%g + 0.3 * Abs(Sqrt(x^2 + y^2) - %g)", near, a);
Background Field = 1;
