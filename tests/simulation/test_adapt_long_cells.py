"""[adapt] in 3D, with long, flat cells."""

import numpy as np
import pytest
from long_cells import quarter_duct, slit

import hpcsolver
from hpcsolver.analyses.adapt import rounds
from hpcsolver.analyses.adapt.rounds import Adaptation
from hpcsolver.analyses.adapt.stand_in import can_stand_in
from hpcsolver.job.reading import build_job
from hpcsolver.mesh.remeshing import tetrahedra


def assert_honest(result, exact):
    """The tolerance holds, and no estimate is below the error."""
    tried = [item for item in result.summary["adaptation"] if item["outcome"] != "stalled"]
    (name,) = tried[0]["monitors"]
    assert tried[-1]["outcome"] == "met"
    assert result.monitors[name] == pytest.approx([exact], rel=result.job["adapt"]["tolerance"])
    assert all(item["errors"][name] > abs(item["monitors"][name] - exact) for item in tried)


def test_a_duct_gets_long_cells_and_goes_on_from_its_sketch_after_a_kill(tmp_path, monkeypatch):
    def killed(self, solved):
        raise KeyboardInterrupt

    job, exact = quarter_duct(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Adaptation, "examine", killed)
        hpcsolver.run(job, tmp_path / "out")
    monkeypatch.setattr(rounds, "sketched", None)
    result = hpcsolver.run(job, tmp_path / "out", resume=True)
    assert_honest(result, exact)
    assert result.summary["adaptation"][0]["mesh"] == 1
    length, height, _ = np.median(np.ptp(result.points[result.cells], axis=1), axis=0)
    assert length > 6 * height  # where the first mesh has 4


def test_a_stand_in_finds_the_mesh_and_the_error_of_a_melt(tmp_path, monkeypatch):
    real, widths = rounds.blame, []

    def watched(halved, *more):
        widths.append(halved.fine.layout.width)
        return real(halved, *more)

    monkeypatch.setattr(rounds, "AFFORDABLE", 0)
    monkeypatch.setattr(rounds, "blame", watched)
    job, exact = slit(tmp_path, 0.02)
    result = hpcsolver.run(job, tmp_path / "out")
    assert_honest(result, exact)
    assert {*widths} == {4} and "Psi1_xx" in result.field_names


@pytest.mark.parametrize(
    ("monitor", "serves"),
    [
        ({"type": "point", "field": "T_xx", "at": [0, 0, 0]}, False),
        ({"type": "maximum", "expression": "p - Psi1_yy"}, False),
        ({"type": "flow-rate", "boundary": "right", "where": "z < 0.001"}, True),
    ],
)
def test_a_stand_in_has_no_stress_to_measure(tmp_path, monitor, serves):
    job = slit(tmp_path, 0.02)[0] | {"monitor": {"moment": monitor}}
    assert can_stand_in(build_job(job)) == serves


def test_cells_are_bisected_if_mmg_breaks_down(tmp_path, monkeypatch, capfd):
    real = tetrahedra.ask
    monkeypatch.setattr(
        tetrahedra, "ask", lambda *how, **task: real(*how, **task | {"metric": 0 * task["metric"]})
    )
    job, exact = quarter_duct(tmp_path)
    result = hpcsolver.run(job, tmp_path / "out", overrides={"adapt.tolerance": 0.02})
    assert_honest(result, exact)
    assert "Refining locally, as remeshing failed" in capfd.readouterr().out
