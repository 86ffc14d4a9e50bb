"""From the weak form at a point to the residual and the Jacobian of a mesh or a slab."""
