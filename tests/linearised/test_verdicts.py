"""A flow is called stable only on evidence, and unstable only for a mode that the flow has."""

from dataclasses import replace
from types import SimpleNamespace

import meshing
import numpy as np
import pytest
from disturbed import BETWEEN_WALLS, CENTRE_MODES, centre_mode, channel, eigenvalues, elastic_waves
from small_jobs import PERIODIC, WALL, fluid, solve

import hpcsolver
from hpcsolver.analyses.stability import disturbances, finer_mesh
from hpcsolver.linearised import arnoldi, band
from hpcsolver.linearised.arnoldi import Estimate
from hpcsolver.nonlinear.steady import Sweep
from hpcsolver.runtime.installation import shipped

ROUGH_TAYLOR = {
    "parameters.k": np.pi,
    "sweep.Re": [100],
    "stability": {"count": 1},
    "mesh.order": 2,
    "mesh.parameters.along": 3,
    "mesh.parameters.across": 3,
}


def record(result):
    return result.summary["stability"][-1]


def taylor(folder, **changes):
    job = shipped("jobs") / "taylor-vortices/job.toml"
    return hpcsolver.run(job, folder, overrides=ROUGH_TAYLOR | changes)


def test_a_range_that_holds_the_centre_mode_finds_it_among_the_false_ones(tmp_path):
    settings = {"frequency": [1.45, 1.55], "finer_mesh": "never"}
    result = solve(tmp_path, **centre_mode(4, 10, 4), stability=settings)
    assert record(result)["verdict"] == "unstable"
    true = eigenvalues(result)[result.eigenvalues["genuine"] == 1]
    assert true[0] == pytest.approx(CENTRE_MODES[False], abs=5e-5)


def test_near_finds_the_centre_mode_of_a_pipe(tmp_path):
    settings = {"near": [0, 0.99], "count": 1, "finer_mesh": "never"}
    result = solve(tmp_path, **centre_mode(4, 10, 4, is_pipe=True), stability=settings)
    assert eigenvalues(result) == pytest.approx([CENTRE_MODES[True]], abs=5e-5)
    assert record(result)["verdict"] == "unstable"


@pytest.mark.parametrize("is_pipe", [False, True], ids=["channel", "pipe"])
@pytest.mark.parametrize(("cells", "reach"), [((2, 2), 0.03), ((2, 4), 0.3), ((4, 6), 1e-6)])
def test_a_mesh_too_coarse_for_a_centre_mode_never_says_stable(tmp_path, cells, reach, is_pipe):
    span = CENTRE_MODES[is_pipe].imag * np.array([1 - reach, 1 + reach])
    settings = {"frequency": span.tolist(), "finer_mesh": "never"}
    result = solve(tmp_path, **centre_mode(*cells, 2, is_pipe), stability=settings)
    assert record(result)["verdict"] != "stable"


@pytest.mark.parametrize("settings", [{"frequency": [0.23, 0.245]}, {"count": 1}])
def test_a_mesh_too_coarse_for_a_newtonian_channels_wave_never_says_stable(tmp_path, settings):
    """At Re = 10,000 it is 0.00374 + 0.2375i (Orszag 1971)."""
    fast = fluid(density=1, solvent_viscosity=1e-4, body_force=[2e-4, 0])
    job = {"fluid": fast, "boundary": BETWEEN_WALLS, "stability": settings}
    assert record(solve(tmp_path, channel(2, 4), {"keep": True}, **job))["verdict"] != "stable"


def test_rough_modes_do_not_make_a_stable_channel_unstable(tmp_path):
    """With the period 2π/3, its least stable mode is -0.000817 + 3.00145i."""
    job = centre_mode(6, 12, 2, wavenumber=3)
    job["grid"] = meshing.rectangle(6, 12, x=(0, 2 * np.pi / 3))
    result = solve(tmp_path, **job, stability={"frequency": [2.55, 2.6]})
    assert record(result)["verdict"] != "unstable"
    assert (eigenvalues(result).real[result.eigenvalues["genuine"] == 1] < 0).all()


def test_a_search_that_has_not_reached_its_frequencies_is_undecided(tmp_path, monkeypatch):
    """Without the memory for a complex shift, 300 solves find nothing near the centre mode."""
    monkeypatch.setattr(arnoldi, "available_memory_mib", lambda _: 0)
    settings = {"frequency": [1.45, 1.55], "max_solves": 300}
    with pytest.raises(hpcsolver.ConvergenceError, match=r"undecided.*complex shift needs"):
        solve(tmp_path, **centre_mode(4, 10, 3), stability=settings)


def test_a_range_that_was_searched_and_is_empty_is_stable(tmp_path):
    """All modes of a Newtonian fluid at rest are real."""
    job = {"fluid": fluid(density=1), "boundary": BETWEEN_WALLS, "stability": {"frequency": [2, 3]}}
    result = solve(tmp_path, channel(2), **job)
    assert record(result)["verdict"] == "stable" and not len(eigenvalues(result))


def test_windows_find_what_a_real_shift_does(tmp_path, monkeypatch):
    job, exact = elastic_waves([0.8, 1.3])
    monkeypatch.setattr(band, "HANDOVER", 0)
    monkeypatch.setattr(band.Band, "_may_hide_a_mode", lambda self, *_: not self.shift.imag)
    monkeypatch.setattr(band, "oscillates", lambda _: True)
    result = solve(tmp_path, channel(), **job)
    assert eigenvalues(result) == pytest.approx([exact], rel=1e-4)
    assert record(result)["verdict"] == "stable"


@pytest.mark.parametrize("near", [[-0.21, 0], [-0.21, 0.01], [-0.01 * (1.5 * np.pi) ** 2, 0]])
def test_near_finds_a_mode_behind_less_stable_ones_and_gives_no_verdict(tmp_path, near):
    """In a channel at rest, the third sine wave decays at ν (3π/2)²."""
    result = solve(
        tmp_path, meshing.rectangle(2, 12, x=(0, 0.3), y=(-1, 1)), {"order": 3},
        fluid=fluid(density=1, solvent_viscosity=0.01), boundary=BETWEEN_WALLS,
        stability={"count": 1, "near": near},
    )  # fmt: skip
    assert eigenvalues(result) == pytest.approx([-0.01 * (1.5 * np.pi) ** 2], rel=1e-4)
    assert result.eigenvalues["frequency"] == 0
    wave = np.cos(1.5 * np.pi * result.points[:, 1])
    assert abs(result.field("mode1_u_x")) == pytest.approx(abs(wave), abs=0.01)
    assert record(result)["verdict"] == "undecided" and "stability.near" in record(result)["reason"]


def test_near_with_a_range_gives_the_verdict_too(tmp_path):
    job, exact = elastic_waves([0, 3])
    job["stability"]["near"] = [exact.real, exact.imag]
    result = solve(tmp_path, channel(), **job)
    assert eigenvalues(result) == pytest.approx([exact], rel=1e-4)
    assert record(result)["verdict"] == "stable"


def test_a_rough_mode_whose_frequency_moves_by_a_fifth_is_not_true(tmp_path, monkeypatch):
    honest = finer_mesh.near

    def drifting(*arguments):
        found = honest(*arguments)
        moved = [(Estimate(e.value + 0.2j * abs(e.value), e.error), x) for e, x in found.modes]
        return replace(found, modes=moved)

    monkeypatch.setattr(finer_mesh, "near", drifting)
    result = taylor(tmp_path)
    assert record(result)["verdict"] == "undecided" and result.eigenvalues["genuine"] == [0]


@pytest.mark.parametrize(
    ("coarse", "fine", "agree"),
    [(0.023, 0.007, False), (0.001, -0.001, False), (-0.01, -0.002, False), (0.02, 0.015, True)],
)
def test_a_growth_rate_that_refining_would_turn_is_not_believed(coarse, fine, agree):
    modes = [
        SimpleNamespace(value=rate + 2j, grows=rate > 0, is_sure=is_sure)
        for rate, is_sure in [(coarse, False), (fine, True)]
    ]
    assert finer_mesh._agree(*modes) == agree


def test_the_finer_meshs_warnings_are_passed_on(tmp_path, monkeypatch):
    honest = Sweep.last

    def complaining(sweep, guess):
        sweep.log.warn("The stress was smoothed.")
        return honest(sweep, guess)

    monkeypatch.setattr(Sweep, "last", complaining)
    warning = "On the finer mesh that checks the modes: the stress was smoothed."
    assert warning in taylor(tmp_path).summary["warnings"]


def test_under_adapt_the_finer_mesh_is_the_adapted_one_halved(tmp_path, monkeypatch):
    honest, cells = disturbances.Pencil, []

    def counting(linear, *more):
        cells.append(linear.flow.part.total_cells)
        return honest(linear, *more)

    monkeypatch.setattr(disturbances, "Pencil", counting)
    result = solve(
        tmp_path, meshing.rectangle(2, 3, x=(0, 0.5)),
        fluid=fluid(density=1, solvent_viscosity=1, body_force=["sin(pi * y)", 0]),
        boundary=PERIODIC | {"bottom": WALL, "top": WALL},
        monitor={"flow": {"type": "integral", "expression": "u_x"}},
        adapt={"monitor": "flow", "tolerance": 1e-3},
        stability={"count": 1, "frequency": [0, 0], "finer_mesh": "always"},
    )  # fmt: skip
    adapted = result.summary["cells"]
    assert adapted > 12 and cells == [adapted, 4 * adapted]
    (found,) = record(result)["modes"]
    errors = np.abs(np.array([found["growth_rate"], found["on_finer_mesh"][0]]) + np.pi**2)
    assert errors[1] < errors[0] / 4


def test_an_onset_is_followed_with_complex_shifts(tmp_path):
    """Plane Poiseuille flow at the wavenumber 1.02056 sets in at Re = 5772.22 (Orszag 1971)."""
    parameters = {"length": 2 * np.pi / 1.02056, "height": 2, "along": 4, "across": 12}
    job = {
        "mesh": {
            "builtin": "rectangle",
            "parameters": parameters | {"y_grading": 0.15},
            "order": 4,
        },
        "sweep": {"Re": [5000, 6500]},
        "fluid": fluid(density=1, solvent_viscosity="1 / Re", body_force=["2 / Re", 0]),
        "boundary": BETWEEN_WALLS,
        "stability": {"count": 1, "near": [0, 0.27], "onset": True, "finer_mesh": "never"},
    }
    onset = hpcsolver.run(job, tmp_path).summary["onset"]
    assert onset == pytest.approx({"value": 5772.22, "frequency": 0.264 * 1.02056}, rel=0.01)
