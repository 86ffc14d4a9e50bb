// A body of revolution in a wide sphere of fluid: the half plane y >= 0, for an axisymmetric job.
// It is a spheroid of the volume of a unit sphere, or with `spline = 1` a curve through twelve
// distances from the centre, r1 at the nose to r12 at the waist, mirrored at x = 0.
DefineConstant[ aspect = 1, spline = 0, far = 2e4, near = 0.06 ];
DefineConstant[ r1 = 1, r2 = 1, r3 = 1, r4 = 1, r5 = 1, r6 = 1 ];
DefineConstant[ r7 = 1, r8 = 1, r9 = 1, r10 = 1, r11 = 1, r12 = 1 ];
a = aspect^(2 / 3);  b = aspect^(-1 / 3);
Point(100) = {0, 0, 0};
If (spline)  // the distances are relative to the spheroid's
  r[] = {r1, r2, r3, r4, r5, r6, r7, r8, r9, r10, r11, r12};
  For k In {0:22}
    angle = k * Pi / 22;  here = r[11 - Abs(k - 11)];
    Point(k + 1) = {-a * here * Cos(angle), k % 22 ? b * here * Sin(angle) : 0, 0, near};
  EndFor
  Spline(1) = {1:23};  body[] = {1};
Else
  Point(1) = {-a, 0, 0, near};  Point(12) = {0, b, 0, near};  Point(23) = {a, 0, 0, near};
  Ellipse(1) = {1, 100, 1, 12};  Ellipse(2) = {12, 100, 23, 23};  body[] = {1, 2};
EndIf
Point(101) = {far, 0, 0};  Point(102) = {0, far, 0};  Point(103) = {-far, 0, 0};
Line(3) = {23, 101};  Circle(4) = {101, 100, 102};  Circle(5) = {102, 100, 103};  Line(6) = {103, 1};
Curve Loop(1) = {body[], 3:6};  Plane Surface(1) = {1};
Field[1] = MathEval;  Field[1].F = Sprintf("%g + 0.3 * Max(Sqrt(x^2 / 2 + y^2) - 1.1, 0)", near);
Background Field = 1;  Mesh.MeshSizeExtendFromBoundary = 0;
Physical Curve("body") = {body[]};  Physical Curve("far") = {4, 5};  Physical Curve("axis") = {3, 6};
Physical Surface("fluid") = {1};
