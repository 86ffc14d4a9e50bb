"""One file for each kind of boundary: its keys, checks, constraints and terms."""

from hpcsolver.boundaries import (
    free_surface,
    inflow,
    interface,
    outflow,
    periodic,
    slip,
    symmetry,
    wall,
)

__all__ = ["free_surface", "inflow", "interface", "outflow", "periodic", "slip", "symmetry", "wall"]
