"""The largest mesh that one rank can make and split."""

import os

from hpcsolver.errors import InputError

BYTES_PER_CELL = {2: 1000, 3: 2000}  # at the peak, rounded up


def most_cells(dim: int) -> int:
    """Return the number of cells that would fill this machine's memory."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(memory // BYTES_PER_CELL[dim], 100_000_000)


def too_large(cause: str) -> InputError:
    """Return the refusal of a mesh that cannot fit."""
    return InputError(
        f"{cause} would give more cells than fit in this machine's memory (about "
        f"{most_cells(2):,} triangles or {most_cells(3):,} tetrahedra). Ask for less: each "
        "refinement multiplies the cells by 4, or by 8 in 3D."
    )
