"""Solves with the Jacobian: the operator, its presets, the LU, multigrid and ILUT."""
