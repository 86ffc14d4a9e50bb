// The half z > 0 of a drop of radius 1 in a ball. Regions: drop, outside. Boundaries: between, mirror, far.
SetFactory("OpenCASCADE");
DefineConstant[ reach = 16, near = 0.25 ];
Sphere(1) = {0, 0, 0, reach, 0, Pi / 2};  Sphere(2) = {0, 0, 0, 1, 0, Pi / 2};
BooleanFragments{ Volume{1, 2}; Delete; }{}
drop() = Volume In BoundingBox{-2, -2, -1, 2, 2, 2};  outside() = Volume{:};  outside() -= drop();
mirror() = Surface In BoundingBox{-2 * reach, -2 * reach, -0.1, 2 * reach, 2 * reach, 0.1};
between() = Surface In BoundingBox{-2, -2, -1, 2, 2, 2};  between() -= mirror();
far() = Surface{:};  far() -= mirror();  far() -= between();
Physical Volume("drop") = {drop()};  Physical Volume("outside") = {outside()};
Physical Surface("mirror") = {mirror()};  Physical Surface("between") = {between()};
Physical Surface("far") = {far()};
Field[1] = MathEval;  Field[1].F = Sprintf("%g * Max(1, Sqrt(x^2 + y^2 + z^2))^1.1", near);
Background Field = 1;  Mesh.MeshSizeExtendFromBoundary = 0;
