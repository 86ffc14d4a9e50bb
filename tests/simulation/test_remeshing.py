"""Free surfaces that move so far that the mesh is replaced, or that the run has to end."""

import re
from pathlib import Path

import meshing
import numpy as np
import pytest
from small_jobs import SYMMETRY, WALL, fluid, mode, solve
from threads import SURFACE, cell_counts, thread

import hpcsolver
from hpcsolver.analyses import remeshing
from hpcsolver.storage.store import Store


def test_an_elastic_thread_thins_with_three_relaxation_times(tmp_path):
    result = solve(tmp_path, **thread(48, step=1))
    t, neck, volume = (result.monitors[name] for name in ("t", "neck", "volume"))
    assert neck[-1] < 0.07
    rates = np.log(neck[5:] / neck[:-5]) / (t[5:] - t[:-5])  # a wave on the thread would show
    assert rates[-15:] == pytest.approx(-1 / 24, rel=0.03)
    assert volume[-1] == pytest.approx(np.pi**2 * (2 + 0.3**2), rel=1e-6)
    assert len(set(cell_counts(result))) > 3
    assert max(cell_counts(result)) < 300  # cells as short as the thread is thin would be 650
    assert result.frame(t[-1]).points[:, 1].max() > 1.5  # the bead, which was drawn at 1.3


def test_a_fene_thread_with_inertia_leaves_a_bead_on_a_string(tmp_path):
    spring = mode("fene-p", 0.16, 0.8, max_extension_squared=1000)
    job = thread(8.8, fluid(spring, density=1, solvent_viscosity=0.24), step=0.2)
    job["monitor"]["string"] = {"type": "minimum", "boundary": "top", "expression": "y"}
    found = solve(tmp_path, **job).monitors
    # From benchmarks/accuracy/slender_thread.py, whose one dimension is good to a few per cent.
    assert [found["string"][-1], found["neck"][-1]] == pytest.approx([0.0714, 0.1676], rel=0.05)
    assert found["volume"] == pytest.approx(np.pi**2 * (2 + 0.3**2), rel=1e-4)


def test_a_rising_bubble_goes_on_at_its_full_step_on_each_new_mesh(tmp_path):
    script = Path(__file__).parents[2] / "benchmarks/accuracy/bubble.geo"
    sizes = {"R": 4, "H": 6, "near": 0.25, "far": 2}
    job = {
        "mesh": {"file": str(script), "parameters": sizes, "axisymmetric": True},
        "fluid": fluid(mode("oldroyd-b", 0.8, 4), solvent_viscosity=0.2, body_force=[-1, 0]),
        "boundary": {
            "surface": SURFACE | {"surface_tension": 0.5},
            "axis": SYMMETRY,
            "vessel": WALL,
        },
        "time": {"step": 0.125, "end": 1.5},
        "monitor": {"gas": {"type": "integral", "boundary": "surface", "expression": "-x * n_x"}},
    }
    result = hpcsolver.run(job, tmp_path / "bubble")
    assert len(set(cell_counts(result))) > 1
    assert not any(step["failed_attempts"] for step in result.summary["steps"][1:])
    assert result.monitors["gas"] == pytest.approx(4 * np.pi / 3, rel=2e-4)
    ends = result.points[result.facets("surface")[:, :2]]
    assert np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).max() < 2 * sizes["near"]


TAILED = """
Point(1) = {0, 0, 0};  Point(2) = {1, 0, 0, 0.3};  Point(3) = {0, 1, 0, 0.3};
Point(4) = {-Sqrt(0.99), 0.1, 0, 0.3};  Point(5) = {-2, 0.1, 0, 0.3};  Point(6) = {-2.2, 0, 0, 0.3};
Point(7) = {-4, 0, 0, 2};  Point(8) = {-4, 3, 0, 2};  Point(9) = {3, 3, 0, 2};
Point(10) = {3, 0, 0, 2};
Circle(1) = {2, 1, 3};  Circle(2) = {3, 1, 4};
For i In {3:8}
  Line(i) = {i + 1, i + 2};
EndFor
Line(9) = {10, 2};
Curve Loop(1) = {1:9};  Plane Surface(1) = {1};  Physical Surface("liquid") = {1};
Physical Curve("surface") = {1:4};  Physical Curve("axis") = {5, 9};
Physical Curve("vessel") = {6:8};
"""


def test_a_tail_that_closes_on_the_axis_is_cut_off_and_its_gas_is_kept(tmp_path):
    (script := tmp_path / "tailed.geo").write_text(TAILED)
    job = {
        "mesh": {"file": str(script), "axisymmetric": True, "keep": True},
        "fluid": fluid(solvent_viscosity=1),
        "boundary": {"surface": SURFACE, "axis": SYMMETRY, "vessel": WALL},
        "time": {"step": 0.05, "end": 10, "tolerance": 0.03, "max_step": 3},
    }
    result = hpcsolver.run(job, tmp_path / "bubble")
    assert remeshing.CUT in result.summary["warnings"]
    x, r = result.points[result.facets("surface")].T
    radius = (1 + 0.75 * 0.1**2 * (1 + 0.2 / 3)) ** (1 / 3)  # with the tail's gas, which adds 0.27%
    assert np.hypot(x - (x.max() + x.min()) / 2, r) == pytest.approx(radius, rel=1e-3)


@pytest.mark.parametrize("stored", [False, True])
def test_a_run_that_ends_at_a_change_of_mesh_resumes_to_the_same_answer(
    tmp_path, monkeypatch, stored
):
    whole, change = solve(tmp_path, **thread(2.5)), Store.change_mesh

    def fail(*arguments):
        if stored:
            change(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Store, "change_mesh", fail)
        solve(tmp_path, **thread(2.5))
    resumed = hpcsolver.run(tmp_path / "run1/job.toml", tmp_path / "run1", resume=True)
    assert cell_counts(resumed) == cell_counts(whole)
    assert resumed.monitors["neck"] == pytest.approx(whole.monitors["neck"], rel=1e-6)


def test_a_newtonian_thread_breaks_at_papageorgious_speed(tmp_path, monkeypatch):
    monkeypatch.setattr(remeshing, "BROKEN", 25)  # to save time
    job = thread(20, fluid(solvent_viscosity=1), step=0.25)
    with pytest.raises(hpcsolver.ConvergenceError, match=r"At t = \S+, .* break near \(") as caught:
        solve(tmp_path, **job)
    kept = hpcsolver.open_result(tmp_path / "run0").monitors
    assert kept["t"][-1] == pytest.approx(
        float(re.search(r"t = (\S+),", str(caught.value))[1]), 1e-5
    )
    late = (kept["neck"] > 0.02) & (kept["neck"] < 0.08)
    assert np.polyfit(kept["t"][late], kept["neck"][late], 1)[0] == pytest.approx(-0.0709, rel=0.03)


def test_a_warm_periodic_film_levels_through_new_meshes(tmp_path):
    def ripple(points):
        x, y = points.T
        return np.column_stack([x, y * (1 + 0.7 * np.sin(np.pi * x / 2 + 1))])

    result = solve(
        tmp_path,
        meshing.rectangle(10, 2, x=(0, 4)).mapped(ripple),
        fluid=fluid(mode(relaxation_time=0.1), density=0.01),
        heat={"conductivity": 0.01, "specific_heat": 1e9},
        initial={"temperature": 300},
        boundary={"left": {"type": "periodic", "partner": "right"}, "bottom": WALL, "top": SURFACE},
        time={"step": 0.25, "end": 40, "tolerance": 0.03, "max_step": 5},
        monitor={
            "crest": {"type": "maximum", "expression": "y"},
            "coldest": {"type": "minimum", "expression": "temperature"},
        },
    )
    assert len(set(cell_counts(result))) > 1
    assert result.monitors["crest"][-1] == pytest.approx(1, abs=1e-3)
    assert result.monitors["coldest"] == pytest.approx(300)


def test_a_surface_that_runs_into_the_fluid_ends_the_run(tmp_path):
    def bent(points):  # most of a ring, which is fed at one end and grows at the other
        x, y = points.T
        return (2 + x)[:, None] * np.column_stack([np.cos(y * 5.8), np.sin(y * 5.8)])

    feed = {"type": "inflow", "velocity": [0, 1]}
    surface = {"type": "free-surface"}
    with pytest.raises(hpcsolver.ConvergenceError, match=r"t = \S+, a free surface touches"):
        solve(
            tmp_path,
            meshing.rectangle(2, 20).mapped(bent),
            fluid=fluid(solvent_viscosity=1),
            boundary={"left": WALL, "right": WALL, "bottom": feed, "top": surface},
            time={"step": 0.1, "end": 3},
        )
    assert len(hpcsolver.open_result(tmp_path / "run0").monitors["t"]) > 2
