"""Small adaptive jobs whose answers are known."""

import numpy as np
import pytest
from small_jobs import ENTRY, OUTFLOW, SYMMETRY, WALL, fluid, mode

from hpcsolver.runtime.installation import shipped

NEWTONIAN = fluid(solvent_viscosity=1)
# Oldroyd-B with u = 1 - cosh(k y) / cosh(k), which has a layer of thickness 1/k on the wall.
LAYER = {
    "parameters": {"k": 10},
    "mesh": {"builtin": "rectangle", "parameters": {"along": 2, "across": 2}},
    "fluid": fluid(mode(relaxation_time=0.05), body_force=["k^2 * cosh(k * y) / cosh(k)", 0]),
    "boundary": {
        "left": {"type": "inflow", "velocity": ["1 - cosh(k * y) / cosh(k)", 0]},
        "right": OUTFLOW,
        "bottom": SYMMETRY,
        "top": WALL,
    },
    "monitor": {"stress": {"type": "integral", "expression": "T_xx"}},
    "adapt": {"monitor": "stress", "tolerance": 1e-3},
}
SWELL = {
    "mesh": {
        "file": str(shipped("meshes") / "extrudate.geo"),
        "parameters": {"land": 3, "extrudate": 5, "cells": 1, "lip": 0.5},
    },
    "fluid": NEWTONIAN,
    "boundary": {
        "inlet": ENTRY,
        "wall": WALL,
        "surface": {"type": "free-surface"},
        "end": OUTFLOW,
        "axis": SYMMETRY,
    },
    "monitor": {"swell": {"type": "maximum", "boundary": "end", "expression": "y"}},
    "adapt": {"monitor": "swell", "tolerance": 0.01},
}
SLIT_SWELL = 1.1867  # from pyoomph


def stress_in_layer(k):
    """∫ 2 λ μP (∂u/∂y)² dy."""
    return 0.05 * k**2 * (np.sinh(2 * k) / (4 * k) - 0.5) / np.cosh(k) ** 2


def assert_estimated(result, exact):
    """No row's estimate is far below its error, and the typical one is not far above.

    An error can pass through zero on any one mesh, so only the median ratio has an upper bound.
    """
    rounds, exact = result.summary["adaptation"], np.atleast_1d(exact)
    (name,) = rounds[0]["monitors"]
    assert result.errors[name][-1] == rounds[-1]["errors"][name]
    assert np.all(result.errors[name] > 0.5 * np.abs(result.monitors[name] - exact))
    ratios = [r["errors"][name] / abs(r["monitors"][name] - exact[r["row"]]) for r in rounds]
    assert 0.5 < np.median(ratios) < 5, ratios


def assert_met(result, exact):
    """The run has changed its mesh, the tolerance holds, and the estimates are near the errors."""
    rounds = result.summary["adaptation"]
    (name,) = rounds[0]["monitors"]
    assert rounds[0]["outcome"] == "refined" and rounds[-1]["outcome"] == "met"
    assert result.monitors[name] == pytest.approx(exact, rel=result.job["adapt"]["tolerance"])
    assert_estimated(result, exact)
