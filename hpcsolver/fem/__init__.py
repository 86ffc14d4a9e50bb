"""From a problem and a mesh to the residual and the Jacobian of its equations."""
