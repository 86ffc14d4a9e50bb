"""One file for each kind of boundary: its keys, checks, constraints and terms."""

from hpcsolver.boundaries import inflow, outflow, periodic, slip, symmetry, wall

__all__ = ["inflow", "outflow", "periodic", "slip", "symmetry", "wall"]
