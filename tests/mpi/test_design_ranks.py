"""Designs and inverse dies on several ranks."""

import numpy as np
import pytest
from drawings import DUCT, drawn, rod
from small_jobs import OUTFLOW, SYMMETRY, WALL

import hpcsolver


def test_a_design(comm, shared_path):
    """Half a slit of length 4 needs 12 / H³, which with 4 H is least at H = √3."""
    handed = {"entry": "H", "gap": "H", "length": 4}
    job = {
        "parameters": {"H": 1},
        "mesh": comm.bcast(comm.rank or drawn(shared_path, DUCT, handed)),
        "fluid": {"density": 0, "solvent_viscosity": 1},
        "boundary": {"inlet": {"type": "inflow", "flow_rate": 1}, "outlet": OUTFLOW}
        | {"wall": WALL, "axis": SYMMETRY},
        "monitor": {"P": {"type": "mean", "boundary": "inlet", "expression": "p"}},
        "design": {"parameters": {"H": [0.2, 3]}, "minimise": "P + 4 * H"},
    }
    found = hpcsolver.design(job, shared_path / "out", comm=comm)
    assert found["parameters"]["H"] == pytest.approx(np.sqrt(3), rel=2e-3)


def test_an_inverse_die(comm, shared_path):
    job = comm.bcast(comm.rank or rod(shared_path, axisymmetric=True))
    found = hpcsolver.run(job, shared_path / "out", comm=comm).monitors
    assert found["size"] == pytest.approx(1, abs=1.5e-4)
    assert found["die"] == pytest.approx(1 / 1.1265, rel=5e-3)
