"""[adapt], against closed forms and published values."""

import json
from dataclasses import replace
from types import SimpleNamespace

import meshing
import numpy as np
import pytest
import tomli_w
from adapting import (
    LAYER,
    NEWTONIAN,
    SLIT_SWELL,
    SWELL,
    assert_estimated,
    assert_met,
    stress_in_layer,
)
from small_jobs import PERIODIC, SYMMETRY, WALL, duct, fluid, force, point, solve, throat

import hpcsolver
from hpcsolver.analyses.adapt import rounds
from hpcsolver.analyses.adapt.rounds import Adaptation
from hpcsolver.analyses.adapt.verdicts import Rounds
from hpcsolver.nonlinear.newton import Failure, Newton
from hpcsolver.results import pictures
from hpcsolver.runtime.installation import shipped

HEAT = {"conductivity": 1, "specific_heat": 1}


def test_the_mesh_follows_a_thinning_layer_through_a_kill_and_is_reported(
    tmp_path, monkeypatch, cli
):
    job, judged = LAYER | {"sweep": {"k": [8, 30]}}, Adaptation.examine

    def killed(self, solved):
        if solved.value == 30 and self.store.committed("adaptation")[-1]["value"] == 30:
            raise KeyboardInterrupt
        return judged(self, solved)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Adaptation, "examine", killed)
        hpcsolver.run(job, tmp_path)
    result = hpcsolver.run(job, tmp_path, resume=True)
    assert_met(result, stress_in_layer(np.array([8, 30])))
    assert list(result.errors["k"]) == [8, 30]
    lengths, heights = np.ptp(result.points[result.cells], axis=1).T
    assert (lengths / heights).max() > 5

    saved = {key: table for key, table in LAYER.items() if key != "adapt"}
    saved |= {"parameters": {"k": 30}, "mesh": {"file": str(tmp_path / "adapted.msh")}}
    again = hpcsolver.run(saved, tmp_path / "again")
    assert again.monitors["stress"][0] == pytest.approx(result.monitors["stress"][1], rel=1e-7)

    monkeypatch.setitem(pictures.PIXELS, 2, 1000)
    assert cli("report", tmp_path).returncode == 0
    page = (tmp_path / "report.html").read_text()
    assert "error against unknowns" in page and "Mesh 0, with 8 cells" in page


def test_the_swell_of_a_free_surface(tmp_path):
    assert_met(hpcsolver.run(SWELL, tmp_path), SLIT_SWELL)


def test_heat_on_a_periodic_mesh_with_no_geometry(tmp_path):
    """Couette flow with a viscosity exp(-θ) has exp θ = 1 + U²/8 in its middle."""
    cold = WALL | {"temperature": 0}
    shift = {"model": "exponential", "coefficient": 1, "reference_temperature": 0}
    result = solve(
        tmp_path,
        meshing.rectangle(2, 4, x=(0, 0.5)),
        fluid=fluid(density=1, solvent_viscosity=1, shift=shift),
        heat=HEAT,
        boundary=PERIODIC | {"bottom": cold, "top": cold | {"velocity": [10, 0]}},
        monitor={"middle": point("temperature", 0.1, 0.5)},
        adapt={"monitor": "middle", "tolerance": 2e-4},
    )
    assert_met(result, np.log(1 + 100 / 8))


def test_a_square_duct_in_three_dimensions(tmp_path):
    result = solve(
        tmp_path,
        meshing.box(2, 2, 2, x=(0, 1)),
        fluid=NEWTONIAN | {"body_force": [1, 0, 0]},
        boundary=PERIODIC | {"bottom": SYMMETRY, "back": SYMMETRY, "top": WALL, "front": WALL},
        monitor={"mean": {"type": "integral", "expression": "u_x"}},
        adapt={"monitor": "mean", "tolerance": 5e-3},
    )
    assert_met(result, 0.1405770)  # from the Fourier series


def test_modes_and_sensitivities_are_those_of_the_final_mesh(tmp_path):
    """A force f sin(πy) drives a flow of 2f/π³, and the slowest mode decays at π²."""
    result = solve(
        tmp_path,
        meshing.rectangle(2, 3, x=(0, 0.5)),
        parameters={"f": 1},
        fluid=fluid(density=1, solvent_viscosity=1, body_force=["f * sin(pi * y)", 0]),
        boundary=PERIODIC | {"bottom": WALL, "top": WALL},
        monitor={"flow": {"type": "integral", "expression": "2 * u_x"}},
        adapt={"monitor": "flow", "tolerance": 1e-4},
        stability={"count": 1, "frequency": [0, 0]},
        sensitivity={"parameters": "f"},
    )
    assert_met(result, 2 / np.pi**3)
    assert result.sensitivities["dflow/df"] == pytest.approx([2 / np.pi**3], rel=1e-4)
    assert result.eigenvalues["growth_rate"] == pytest.approx([-(np.pi**2)], rel=3e-4)


def test_a_continuation_that_fails_on_the_first_mesh_goes_on_on_a_finer_one(tmp_path, monkeypatch):
    real = Newton.solve

    def failing(self, equations, *more):
        if not self.flow.part.number and equations.regime.values["k"] > 3:
            return Failure("it is made to")
        return real(self, equations, *more)

    monkeypatch.setattr(Newton, "solve", failing)
    changes = {"sweep.k": [1, 4], "adapt.tolerance": 0.1}
    result = hpcsolver.run(LAYER, tmp_path, overrides=changes)
    assert [item["outcome"] for item in result.summary["adaptation"]][:2] == ["met", "stalled"]
    assert result.monitors["stress"] == pytest.approx(stress_in_layer(np.array([1, 4])), rel=0.1)


def test_an_estimate_that_collapses_is_not_believed_until_another_mesh_agrees(
    tmp_path, monkeypatch
):
    real = rounds.blame

    def lucky(halved, *more):
        monitors, fields = real(halved, *more)
        luck = 1e-6 if halved.coarse.part.number == 1 else 1
        return {
            name: replace(found, change=luck * found.change, shares=luck * found.shares)
            for name, found in monitors.items()
        }, fields

    monkeypatch.setattr(rounds, "blame", lucky)
    result = hpcsolver.run(LAYER, tmp_path)
    assert result.summary["adaptation"][1]["outcome"] == "refined"
    assert result.monitors["stress"] == pytest.approx([stress_in_layer(10)], rel=1e-3)


def test_a_drag_that_depends_on_an_unresolved_strand_meets_its_tolerance(tmp_path):
    changes = {"parameters.Wi": 0.8, "adapt.monitor": "K", "adapt.tolerance": 1e-4}
    result = hpcsolver.run(shipped("jobs") / "cylinder/adaptive.toml", tmp_path, overrides=changes)
    assert result.monitors["K"] == pytest.approx([117.3454], rel=1e-4)  # the paper's M5


@pytest.mark.parametrize(
    ("errors", "is_hopeless"), [([3, 8, 20, 30, 15, 6], False), ([3, 8, 20, 30, 29, 28], True)]
)
def test_an_estimate_that_rose_and_now_falls_fast_is_given_more_rounds(errors, is_hopeless):
    *earlier, now = (
        {"row": 0, "mesh": mesh, "outcome": "refined"}
        | {"monitors": {"peak": 100}, "errors": {"peak": error}, "scatter": {"peak": 0}}
        for mesh, error in enumerate(errors)
    )
    tried = Rounds(SimpleNamespace(tolerance=1e-3), earlier, 0, now["mesh"])
    assert tried.is_hopeless(now, "peak") == is_hopeless


def test_the_pressure_in_the_corner_of_a_lid_is_called_hopeless(tmp_path):
    lid = WALL | {"velocity": [1, 0]}
    with pytest.raises(hpcsolver.ConvergenceError, match=r"peak has missed.*does not converge"):
        solve(
            tmp_path,
            meshing.rectangle(3, 3),
            fluid=NEWTONIAN,
            boundary={"left": WALL, "right": WALL, "bottom": WALL, "top": lid},
            monitor={"peak": {"type": "maximum", "expression": "p"}},
            adapt={"monitor": "peak"},
        )
    tried = hpcsolver.open_result(tmp_path / "run0").summary["adaptation"]
    assert len(tried) <= 8 and max(item["cells"] for item in tried) < 2000


@pytest.mark.parametrize(
    ("limit", "message"),
    [("solver.memory_mib=300", "fit in the memory"), ("adapt.max_unknowns=3000", "max_unknowns")],
)
def test_a_tolerance_out_of_reach_leaves_the_best_result(tmp_path, cli, limit, message):
    (job := tmp_path / "job.toml").write_text(tomli_w.dumps(LAYER))
    done = cli("run", job, "-o", tmp_path / "out", "--set", limit, "--set", "adapt.tolerance=1e-7")
    assert done.returncode == 3 and message in done.stderr
    result = hpcsolver.open_result(tmp_path / "out")
    assert_estimated(result, stress_in_layer(10))
    assert result.errors["stress"][0] < result.summary["adaptation"][0]["errors"]["stress"] / 10


def test_a_first_mesh_that_is_too_large_is_solved_and_never_overwritten(tmp_path):
    throat().write(mesh := tmp_path / "adapted.msh")
    drawn, job = mesh.read_bytes(), {"mesh": {"file": str(mesh)}, "fluid": NEWTONIAN}
    job |= {"boundary": duct(), "monitor": {"drag": force("top")}}
    job |= {"adapt": {"monitor": "drag", "tolerance": 1e-6}}
    with pytest.raises(hpcsolver.ConvergenceError, match="max_unknowns"):
        hpcsolver.run(job, tmp_path, overrides={"adapt.max_unknowns": 10})
    with pytest.raises(hpcsolver.ConvergenceError, match="Estimating its error needs"):
        hpcsolver.run(job, tmp_path, overrides={"solver.memory_mib": 150}, overwrite=True)
    assert np.isnan(hpcsolver.open_result(tmp_path).errors["drag"]).all()
    assert json.loads((tmp_path / "summary.json").read_text())["cells"] == 32
    assert mesh.read_bytes() == drawn and (tmp_path / "adapted-again.msh").is_file()


@pytest.mark.parametrize(
    ("command", "change", "message"),
    [
        ("run", "adapt.monitor=stres", "no monitor 'stres'"),
        ("run", "time={end=1, step=0.1}", "has [time]"),
        ("run", "adapt.tolerance=1", "0.001 for 0.1%"),
        ("run", "stability.follow=true", "stability.follow: it does not work with [adapt]"),
        ("converge", "adapt.tolerance=0.1", "Remove [adapt]"),
        ("scale run --ranks 1", "adapt.tolerance=0.1", "Remove [adapt]"),
    ],
)
def test_bad_input(tmp_path, cli, command, change, message):
    (job := tmp_path / "job.toml").write_text(tomli_w.dumps(LAYER))
    done = cli(*command.split(), job, "-o", tmp_path / "out", "--set", change)
    assert done.returncode == 2 and message in done.stderr
