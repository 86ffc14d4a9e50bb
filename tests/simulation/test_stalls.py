"""Where continuation stalls: turning points, pseudo-time, and meshes that are too coarse."""

import meshing
import numpy as np
import pytest
from small_jobs import WALL, fluid, mode, point, solve

import hpcsolver
from hpcsolver.nonlinear import pseudo_time, stalls
from hpcsolver.nonlinear.newton import Failure
from hpcsolver.nonlinear.pseudo_time import FAST
from hpcsolver.runtime.installation import shipped


@pytest.fixture(autouse=True)
def without_settling_first(monkeypatch):
    """These remedies come only after a fast flow has failed to settle. These small ones would."""
    monkeypatch.setattr(pseudo_time, "FAST", np.inf)


def failing(*_):
    return Failure("not this way")


def weakening(excess, floor):
    return floor + (1 - floor) / (1 + excess**2)


def sheared(folder, floor, rates):
    """Uniform shear of a fluid whose relaxation weakens as it stretches, down to a floor.

    With P = f(tr C) (C - I), steady shear has T_xy = G w and λ γ̇ = w f, where tr C = 3 + 2 w².
    So the rate turns back near 0.35, and with a floor it turns forward again.
    """

    class Folding(hpcsolver.Model):
        name = "folding"

        def relaxation(self, conformation):
            return (conformation - np.eye(3)) * weakening(np.trace(conformation) - 3, floor)

    result = solve(
        folder,
        meshing.rectangle(2, 2),
        fluid=fluid(mode("folding", viscosity=1e-6), solvent_viscosity=1),
        boundary={
            "left": {"type": "periodic", "partner": "right"},
            "bottom": WALL,
            "top": {"type": "wall", "velocity": ["rate", 0]},
        },
        parameters={"rate": 0.1},
        sweep={"rate": rates},
        solver={"max_newton_iterations": 5},
        monitor={"shear": point("T_xy", 0.5, 0.5)},
    )
    w = result.monitors["shear"] / 1e-6
    assert w * weakening(2 * w**2, floor) == pytest.approx(rates, rel=1e-5)
    return w


def test_arclength_follows_an_s_shaped_curve(tmp_path, capfd):
    assert sheared(tmp_path, 0.05, [0.1, 0.6])[1] > 5
    log = capfd.readouterr().out
    assert "by arclength" in log
    assert "pseudo-time" not in log


def test_pseudo_time_crosses_to_the_other_branch(tmp_path, capfd, monkeypatch):
    monkeypatch.setattr(stalls, "round_turning_points", lambda *_: ())
    assert sheared(tmp_path, 0.05, [0.1, 0.6])[1] > 5
    assert "pseudo-time" in capfd.readouterr().out


def test_a_turning_point_is_called_one(tmp_path):
    """w / (1 + 4 w⁴) is largest at w⁴ = 1/12."""
    with pytest.raises(hpcsolver.ConvergenceError, match="has a turning point") as caught:
        sheared(tmp_path, 0, [0.1, 0.6])
    reached = float(str(caught.value).split("ended at rate = ")[1].split(",")[0])
    assert reached == pytest.approx(0.75 * 12**-0.25, rel=0.02)


def coarse_cylinder(folder, values, **options):
    mesh = "mesh.parameters={edges=12, layers=4, upstream=3, downstream=6}"
    changes = ["solver={}", mesh, "mesh.keep=true", f"sweep.Wi={values}"]
    return hpcsolver.run(shipped("jobs") / "cylinder/m1.toml", folder, overrides=changes, **options)


def test_a_sweep_settles_past_a_stall_of_its_mesh(tmp_path, monkeypatch, capfd):
    """The next test needs a patch on the same way."""
    monkeypatch.setattr(pseudo_time, "FAST", FAST)
    warnings = coarse_cylinder(tmp_path, [1, 4]).summary["warnings"]
    assert "Stuck" not in capfd.readouterr().out
    assert any("too coarse at Wi = 4" in warning for warning in warnings)


def test_a_mesh_too_coarse_is_patched_with_a_warning_and_resumed_with_its_patch(tmp_path):
    whole = coarse_cylinder(tmp_path / "whole", [1, 4, 4.2])
    assert any("stress smoothed" in warning for warning in whole.summary["warnings"])
    coarse_cylinder(tmp_path / "parts", [1, 4])
    resumed = coarse_cylinder(tmp_path / "parts", [1, 4, 4.2], resume=True)
    assert resumed.monitors["K"] == pytest.approx(whole.monitors["K"], rel=1e-6)


def test_a_patch_is_taken_up_as_far_back_as_it_needs(tmp_path, monkeypatch):
    """Near a stall the solutions hold its wiggle, and may be no guess for the patched flow."""
    smooth, refused = stalls._smooth, []

    def picky(branch, patches, spot):
        solve = branch.newton.solve

        def solve_third(*arguments):
            if len(refused) < 2:
                refused.append(arguments)
                return failing()
            return solve(*arguments)

        with monkeypatch.context() as changes:
            changes.setattr(branch.newton, "solve", solve_third)
            return smooth(branch, patches, spot)

    monkeypatch.setattr(stalls, "_smooth", picky)
    monkeypatch.setattr(stalls, "settle", failing)
    result = coarse_cylinder(tmp_path, [0.5, 1, 4])
    assert len(refused) == 2 and list(result.values) == [0.5, 1, 4]
    assert any("stress smoothed" in warning for warning in result.summary["warnings"])


def test_a_mesh_that_needed_a_patch_is_never_said_to_resolve_the_flow(tmp_path, monkeypatch):
    """The last stall may look smooth, though the mesh failed on the way to it."""
    smooth = stalls._smooth

    def patch_and_stall(branch, *more):
        is_smoothed = smooth(branch, *more)
        monkeypatch.setattr(stalls, "ROUGH", np.inf)
        monkeypatch.setattr(branch.newton, "solve", failing)
        return is_smoothed

    monkeypatch.setattr(stalls, "_smooth", patch_and_stall)
    monkeypatch.setattr(stalls, "round_turning_points", lambda *_: ())
    monkeypatch.setattr(stalls, "settle", failing)
    with pytest.raises(hpcsolver.ConvergenceError, match="too coarse at the places"):
        coarse_cylinder(tmp_path, [1, 4])


def test_a_mesh_too_coarse_is_not_called_a_turning_point(tmp_path, monkeypatch):
    monkeypatch.setattr(stalls, "MOST_PATCHES", 0)
    monkeypatch.setattr(stalls, "settle", failing)
    with pytest.raises(hpcsolver.ConvergenceError, match=r"no turning point.*Refine the mesh near"):
        coarse_cylinder(tmp_path, [1, 4])
