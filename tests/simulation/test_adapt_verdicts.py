"""[adapt] says that a tolerance is met only when it is."""

from types import SimpleNamespace

import pytest
from adapting import LAYER, SWELL, stress_in_layer
from small_jobs import WALL, mode, point

import hpcsolver
from hpcsolver.analyses.adapt.verdicts import Rounds
from hpcsolver.nonlinear.newton import Failure, Newton


def test_the_tolerance_holds_for_the_error_that_a_slipping_lip_causes(tmp_path):
    """The cells round the lip have large shares of both signs, whose sum is near 0.

    No closed form is known, so the reference is the same flow on a mesh graded into the lip.
    """
    solvent = {"model": "power-law", "consistency": 1, "index": 0.6}
    job = SWELL | {
        "fluid": {"density": 1, "solvent": solvent, "mode": [mode(relaxation_time=0.3)]},
        "monitor": {"u": point("u_x", 0.7, 0.6)},
        "adapt": {"monitor": "u", "tolerance": 0.003},
    }
    changes = {
        "mesh.parameters": {"land": 2, "extrudate": 4, "cells": 1, "lip": 0.5},
        "boundary.wall": WALL | {"slip": {"coefficient": 0.1}},
        "boundary.surface.surface_tension": 0.5,
    }
    result = hpcsolver.run(job, tmp_path / "adapted", overrides=changes)
    changes["mesh.parameters"] |= {"cells": 0.3, "lip": 0.003}
    graded = hpcsolver.run(
        job, tmp_path / "graded", overrides=changes | {"adapt": None, "mesh.keep": True}
    )
    error = abs(result.monitors["u"][0] - graded.monitors["u"][0])
    assert error <= 0.003 * result.monitors["u"][0]
    # On any one mesh the shares may cancel by chance, which leaves next to no error.
    ratios = [
        mesh["errors"]["u"] / abs(mesh["monitors"]["u"] - graded.monitors["u"][0])
        for mesh in result.summary["adaptation"]
    ]
    assert 1 < min(ratios) < 5


@pytest.mark.parametrize(("value", "is_met"), [(1.004, True), (1.008, False)])
def test_a_monitor_that_moved_further_than_both_estimates_allow_is_not_met(value, is_met):
    before, now = (
        {"row": 0, "mesh": mesh, "outcome": "refined", "monitors": {"K": found}}
        | {"errors": {"K": error}, "scatter": {"K": 0}}
        for mesh, (found, error) in enumerate([(1, 0.005), (value, 0.0005)])
    )
    rounds = Rounds(SimpleNamespace(tolerance=1e-3), [before], 0, 1)
    assert (rounds.credible_excess(now, "K") <= 1) == is_met


def test_if_a_finer_mesh_has_no_solution_the_best_row_is_kept(tmp_path, monkeypatch):
    honest = Newton.solve

    def failing(newton, *more):
        return Failure("it diverged") if newton.flow.part.number == 3 else honest(newton, *more)

    monkeypatch.setattr(Newton, "solve", failing)
    with pytest.raises(hpcsolver.ConvergenceError, match="a finer mesh has no solution"):
        hpcsolver.run(LAYER, tmp_path, overrides={"adapt.tolerance": 1e-6})
    result = hpcsolver.open_result(tmp_path)
    (stress,), (error,) = result.monitors["stress"], result.errors["stress"]
    assert stress == pytest.approx(stress_in_layer(10), abs=2 * error)
    assert error < result.summary["adaptation"][0]["errors"]["stress"] / 2
    assert result.summary["adaptation"][-1]["outcome"] == "missed"
