"""A run that finds its mesh far too coarse refines it, or says that it cannot."""

import meshing
import pytest
from coarse_slit import coarse_job, outcomes
from small_jobs import WALL, fluid, solve

import hpcsolver
from hpcsolver.analyses import refining
from hpcsolver.nonlinear.newton import Failure, Newton
from hpcsolver.storage.store import Store


@pytest.mark.parametrize("dim", [2, 3])
def test_a_mesh_is_refined_unless_it_is_to_be_kept(tmp_path, dim):
    job, exact = coarse_job(tmp_path, dim=dim)
    kept = hpcsolver.run(job, tmp_path / "kept", overrides={"mesh.keep": True})
    error, (balance,) = abs(kept.monitors["Q"][0] / exact[0] - 1), kept.summary["balances"]
    assert error > 0.1 and 1 / 3 < balance["estimated_error"] / error < 3
    assert "too coarse" in kept.summary["warnings"][0] and not outcomes(kept)

    refined = hpcsolver.run(job, tmp_path / "refined")
    assert refined.monitors["Q"] == pytest.approx(exact, rel=0.05)
    assert outcomes(refined)[0] == "refined" and outcomes(refined)[-1] == "kept"


def test_a_mesh_that_is_a_little_coarse_is_left_alone(tmp_path):
    job, exact = coarse_job(tmp_path, refine=2)
    result = hpcsolver.run(job, tmp_path / "out")
    assert result.monitors["Q"] == pytest.approx(exact, rel=0.05)
    assert result.summary["cells"] == 64 and not outcomes(result)


def test_a_sweep_goes_on_from_a_kill_and_from_its_finer_mesh(tmp_path, monkeypatch):
    job, exact = coarse_job(tmp_path, [1, 2, 3])

    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "change_mesh", killed)
        hpcsolver.run(job, tmp_path / "out")
    first = hpcsolver.run(job, tmp_path / "out", overrides={"sweep.stress": [1, 2]}, resume=True)
    cells = first.summary["cells"]
    result = hpcsolver.run(job, tmp_path / "out", resume=True)
    assert result.monitors["Q"] == pytest.approx(exact, rel=0.05)
    assert result.summary["cells"] == cells > 4


def test_without_room_the_rows_are_kept_and_the_run_fails(tmp_path):
    job, _ = coarse_job(tmp_path, [1, 2])
    job["solver"] = {"memory_mib": 110}
    for _ in range(2):  # a resumed run knows it too
        with pytest.raises(hpcsolver.ConvergenceError, match=r"not fit in 110 MiB.*2 rows"):
            hpcsolver.run(job, tmp_path / "out", resume=True)
    result = hpcsolver.run(job, tmp_path / "out", overrides={"mesh.keep": True}, resume=True)
    assert len(result.monitors["Q"]) == 2 and outcomes(result) == ["missed"] * 2


def test_if_the_finer_mesh_has_no_solution_the_coarse_one_is_kept(tmp_path, monkeypatch):
    job, _ = coarse_job(tmp_path)
    plain = Newton.solve

    def only_coarse(self, *problem):
        return Failure("it is made to") if self.flow.part.total_cells > 4 else plain(self, *problem)

    monkeypatch.setattr(Newton, "solve", only_coarse)
    with pytest.raises(hpcsolver.ConvergenceError, match="On a finer mesh no solution"):
        hpcsolver.run(job, tmp_path / "out")
    result = hpcsolver.open_result(tmp_path / "out")
    assert len(result.monitors["Q"]) == 1 and outcomes(result) == ["refined", "failed", "missed"]


def test_the_run_does_not_grow_without_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(refining, "MOST_UNKNOWNS", 1)
    monkeypatch.setattr(refining, "GOAL", 1e-6)
    monkeypatch.setattr(refining, "TOO_LARGE", 1e-6)
    with pytest.raises(hpcsolver.ConvergenceError, match="unknowns unasked"):
        hpcsolver.run(coarse_job(tmp_path, refine=2)[0], tmp_path / "out")
    first, *_, last = hpcsolver.open_result(tmp_path / "out").summary["refinements"]
    assert first["unknowns"] < last["unknowns"] <= 2 * first["unknowns"]


def test_a_singularity_is_warned_of_and_is_no_failure(tmp_path):
    """A lid that turns back half way does infinite work, so no mesh lowers the error much."""
    lid = WALL | {"velocity": ["U * sin(pi * x) * (2 * (x < 0.47) - 1)", 0]}
    boundary = dict.fromkeys(["left", "right", "bottom"], WALL) | {"top": lid}
    grid = meshing.rectangle(6, 6)
    tables = {"fluid": fluid(), "boundary": boundary, "sweep": {"U": [1, 2]}}
    result = solve(tmp_path, grid, {"keep": False}, **tables)
    assert outcomes(result)[0] == "refined" and outcomes(result)[-1] == "in vain"
    assert {now["row"] for now in result.summary["refinements"]} == {0}
    assert "near (0.4" in result.summary["warnings"][0]
