"""From a .msh file to a mesh of quadratic simplices."""
