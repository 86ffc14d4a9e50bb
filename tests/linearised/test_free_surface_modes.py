"""[stability] and [sensitivity] where a free surface moves."""

import meshing
import numpy as np
import pytest
from disturbed import FILM, eigenvalues, layer
from small_jobs import PERIODIC, SYMMETRY, WALL, fluid, mode, solve

import hpcsolver
from hpcsolver.runtime.installation import shipped

THREAD = {"mesh": {"axisymmetric": True}, "boundary": FILM | {"bottom": SYMMETRY}}
NEWTONIAN = fluid(solvent_viscosity=1)


@pytest.mark.parametrize(
    ("material", "exact"), [(NEWTONIAN, -0.753472), (fluid(mode()), -0.501386)]
)
def test_a_film_levels_at_the_rate_of_its_longest_wave(tmp_path, material, exact):
    result = solve(
        tmp_path, layer(0.5, np.pi), fluid=material, boundary=FILM, stability={"count": 1}
    )
    assert eigenvalues(result) == pytest.approx([exact], rel=1e-3)
    assert len(result.summary["warnings"]) == 1  # of the mirrors, and not of the mesh


def test_a_thread_breaks_up_at_rayleighs_rate_and_so_does_a_run_from_its_mode(tmp_path):
    grid = layer(1, 0.5, 12, 2)
    steady = solve(tmp_path, grid, fluid=NEWTONIAN, **THREAD, stability={"count": 1})
    assert eigenvalues(steady) == pytest.approx([0.124947], rel=1e-4)
    crest = {"type": "integral", "boundary": "top", "expression": "(y - 1) * cos(x / 2) / y"}
    grown = solve(
        tmp_path, grid, fluid=NEWTONIAN, **THREAD, time={"step": 1, "end": 3},
        initial={"from": steady.directory, "mode": 1, "amplitude": 1e-4}, monitor={"crest": crest},
    ).monitors["crest"]  # fmt: skip
    assert np.diff(np.log(abs(grown))) == pytest.approx(0.124947, rel=0.01)


def test_long_waves_on_a_falling_film_set_in_at_yihs_reynolds_number(tmp_path):
    """With the surface's speed, Re = 5/4 cot θ, and the waves travel at twice that speed."""
    result = solve(
        tmp_path, meshing.rectangle(24, 2, x=(0, 400)), sweep={"Re": [1, 1.5]},
        fluid=fluid(density="Re", solvent_viscosity=1, body_force=[2, -2]),
        boundary=PERIODIC | {"bottom": WALL, "top": {"type": "free-surface"}},
        stability={"count": 1, "onset": True},
    )  # fmt: skip
    expected = {"value": 1.25, "frequency": 4 * np.pi / 400}
    assert result.summary["onset"] == pytest.approx(expected, rel=5e-3)


def test_a_surface_that_is_not_steady_as_drawn_is_refused(tmp_path):
    tilted = layer(0.5, np.pi, 4, 2).mapped(lambda p: p * (1 + [0, 0.1] * p[:, :1]))
    with pytest.raises(hpcsolver.InputError, match="'top' is not steady as it is drawn"):
        solve(tmp_path, tilted, fluid=NEWTONIAN, boundary=FILM, stability={})


def test_a_film_that_keeps_its_volume_has_sensitivities_and_the_same_modes(tmp_path):
    result = solve(
        tmp_path, layer(0.5, np.pi), parameters={"air": 1}, fluid=NEWTONIAN,
        boundary=FILM | {"top": FILM["top"] | {"pressure": "air"}}, stability={"count": 1},
        sensitivity={"parameters": "air"}, monitor={"p": {"type": "mean", "expression": "p"}},
    )  # fmt: skip
    assert result.sensitivities["dp/dair"] == pytest.approx([1])
    assert eigenvalues(result) == pytest.approx([-0.753472], rel=1e-3)


def test_the_swell_has_the_derivatives_of_whole_runs(tmp_path):
    values = {"Wi": 0.2, "tension": 0.3}

    def run(changes):
        job = {
            "sweep": None,
            "mesh.parameters": {"land": 2, "extrudate": 4, "cells": 1, "lip": 0.2},
            "boundary.surface.surface_tension": "tension",
            "monitor.drag": {"type": "force", "boundary": "wall", "component": "x"},
            "solver.tolerance": 1e-12,
        } | {f"parameters.{name}": value for name, value in values.items()}
        job |= changes
        return hpcsolver.run(
            shipped("jobs") / "swell/slit.toml", tmp_path, overrides=job, overwrite=True
        )

    found = run({"sensitivity.parameters": [*values]}).sensitivities
    for name, value in values.items():
        ahead, behind = (run({f"parameters.{name}": value + s}).monitors for s in (1e-4, -1e-4))
        for monitor in ("swell", "drag"):
            difference = (ahead[monitor] - behind[monitor]) / 2e-4
            assert found[f"d{monitor}/d{name}"] == pytest.approx(difference, rel=1e-5)
