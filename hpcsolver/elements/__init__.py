"""Shape functions and quadrature on the reference triangle and tetrahedron."""
