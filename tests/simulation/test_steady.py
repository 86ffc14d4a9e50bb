"""Steady runs: Poiseuille flow, the cylinder's drag, the presets, and how a run fails."""

import csv
from pathlib import Path

import meshing
import numpy as np
import pytest
from cylinder_drag import TINY
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, force, mode, point, solve

import hpcsolver

ROOT = Path(__file__).parents[2]
M1 = ROOT / "jobs/cylinder/m1.toml"
with (ROOT / "benchmarks/cylinder_drag.csv").open() as file:
    rows = csv.DictReader(line for line in file if not line.startswith("#"))
    M5 = {float(row["Wi"]): float(row["M5"]) for row in rows}


def tiny(folder, *overrides, **options):
    return hpcsolver.run(M1, folder, overrides=[TINY[1], "sweep.Wi=[0.3]", *overrides], **options)


def test_poiseuille_flow_passes_unchanged(tmp_path):
    inflow = {"type": "inflow", "velocity": ["1.5 * (1 - y^2)", 0]}
    result = solve(
        tmp_path,
        meshing.rectangle(4, 16, x=(0, 2)),
        fluid=fluid(mode(relaxation_time=0.5)),
        boundary={"left": inflow, "right": OUTFLOW, "top": WALL, "bottom": SYMMETRY},
        monitor={"friction": force("top"), "p": point("p", 0, 0.3)},
    )
    x, y = result.points.T
    exact = {"u_x": 1.5 * (1 - y**2), "u_y": 0 * y, "p": 3 * (2 - x), "T_xy": -1.5 * y}
    for name, values in (exact | {"T_xx": 4.5 * y**2, "T_yy": 0 * y}).items():
        assert np.abs(result.field(name) - values).max() < (1e-4 if name[0] == "u" else 3e-3), name
    assert result.monitors["friction"] == pytest.approx([6], rel=1e-4)
    assert result.monitors["p"] == pytest.approx([6], rel=1e-4)


def test_m1_drag_and_newton_steps(tmp_path):
    sweep = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    result = hpcsolver.run(M1, tmp_path, overrides={"solver.preset": "direct", "sweep.Wi": sweep})
    assert list(result.monitors["Wi"]) == sweep
    assert result.monitors["K"][0] == pytest.approx(132.36, abs=0.01)
    assert result.monitors["K"][1:] == pytest.approx([M5[wi] for wi in sweep[1:]], abs=0.03)
    assert [step["value"] for step in result.summary["steps"]] == sweep
    assert max(step["newton_iterations"] for step in result.summary["steps"]) <= 5


def test_fast_job_is_within_a_thousandth(tmp_path):
    result = hpcsolver.run(ROOT / "jobs/cylinder/fast.toml", tmp_path)
    assert result.monitors["K"] == pytest.approx([M5[k / 10] for k in range(1, 7)], abs=0.001)


def test_presets_agree(tmp_path):
    presets = ["direct", "reused-lu", "split", "multigrid", "split-multigrid", "asm-ilut"]
    drags = [tiny(tmp_path / name, f"solver.preset={name}").monitors["K"][0] for name in presets]
    assert drags == pytest.approx([drags[0]] * len(presets), rel=1e-7)


def test_petsc_options_override_a_preset_for_one_run_only(tmp_path):
    def iterations(name, **options):
        steps = tiny(tmp_path / name, **options).summary["steps"]
        return max(max(step["krylov_iterations"]) for step in steps)

    assert iterations("lu", petsc_options=["-pc_type", "lu"]) == 1
    assert iterations("paper") > 20
    with pytest.raises(hpcsolver.InputError, match="nonsense"):
        tiny(tmp_path / "bad", petsc_options=["-pc_type", "nonsense"])
    assert not (tmp_path / "bad").exists()


def test_petsc_options_reach_schwarz_and_a_misspelt_one_is_reported(tmp_path, capfd):
    overlapping = tiny(tmp_path / "a", petsc_options=["-pc_asm_overlap", "2", "-ksp_monitr"])
    assert "did not use the option -ksp_monitr." in (log := capfd.readouterr().out)
    assert "option -pc_asm_overlap" not in log
    counts = [
        r.summary["steps"][-1]["linear_iterations"] for r in (overlapping, tiny(tmp_path / "b"))
    ]
    assert counts[0] < counts[1] / 2


def test_a_large_outside_pressure_changes_nothing_else(tmp_path):
    low, high = (
        tiny(tmp_path / f"{p}", "solver={}", f"boundary.outlet.pressure={p}") for p in (0, 1e8)
    )
    assert np.abs(high.field("u_x") - low.field("u_x")).max() < 1e-5
    assert np.abs(high.field("p") - 1e8 - low.field("p")).max() < 1e-3


def test_a_step_that_fails_is_shortened(tmp_path):
    careful = tiny(tmp_path / "a", "solver={}", "sweep.Wi=[0.02, 0.1, 0.2, 0.4, 0.6]")
    bold = tiny(tmp_path / "b", "solver={max_newton_iterations=3}", "sweep.Wi=[0.02, 0.6]")
    assert any(step["failed_attempts"] for step in bold.summary["steps"])
    assert bold.monitors["K"] == pytest.approx(careful.monitors["K"][[0, -1]], rel=1e-7)


def test_a_failed_sweep_says_where_it_ended_and_keeps_its_results(tmp_path):
    """The inflow has no finite stress once Wi passes 0.2, and NaN must not pass for an answer."""

    class Brittle(hpcsolver.Model):
        name = "brittle"

        def relaxation(self, conformation):
            return (conformation - np.eye(3)) * np.sqrt((5 - np.trace(conformation)) / 2)

    changes = ["solver={}", "fluid.mode.0.model=brittle", "boundary.inlet.stress=zero"]
    with pytest.raises(hpcsolver.ConvergenceError, match=r"Wi = 1\b.*ended at Wi = 0\.\d"):
        tiny(tmp_path, *changes, "sweep.Wi=[0.01, 0.02, 1]")
    kept = hpcsolver.open_result(tmp_path)
    assert (kept.status, list(kept.monitors["Wi"])) == ("failed", [0.01, 0.02])
    assert np.isfinite(kept.field("T_xx")).all()


def test_the_drag_of_a_maxwell_fluid(tmp_path):
    """The benchmark of Alves, Pinho and Oliveira (2001), to three digits."""
    mesh = "mesh.parameters={edges=24, layers=8, upstream=4, downstream=8}"
    result = tiny(tmp_path, mesh, "solver={}", "parameters.beta=0", "sweep.Wi=[0, 0.5]")
    assert result.monitors["K"] == pytest.approx([132.36, 96.1], rel=2e-3)
