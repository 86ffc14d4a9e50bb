// The unit cube. Boundaries: left, right, bottom, top, and mirrors at both ends of z.
Point(1) = {0, 0, 0};
a() = Extrude {1, 0, 0} { Point{1}; Layers{10}; };
b() = Extrude {0, 1, 0} { Curve{a(1)}; Layers{10}; };
c() = Extrude {0, 0, 1} { Surface{b(1)}; Layers{5}; };
Physical Surface("mirrors") = {b(1), c(0)};  Physical Surface("bottom") = {c(2)};
Physical Surface("right") = {c(3)};  Physical Surface("top") = {c(4)};
Physical Surface("left") = {c(5)};   Physical Volume("fluid") = {c(1)};
