"""`hpcsolver design`, on flows whose optimum is known."""

import csv
import json

import numpy as np
import pytest
from drawings import DUCT, FORK, drawn
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, mode

import hpcsolver
from hpcsolver.cli.main import main
from hpcsolver.optimisation.book import Book

PRESSURE = {"type": "mean", "boundary": "inlet", "expression": "p"}


def slit(folder, script=DUCT, **design):
    """Half a slit, with P = 3 μ L Q / H³ and the area H L."""
    return {
        "parameters": {"H": 1, "L": 4, "mu": 1},
        "mesh": drawn(folder, script, {"entry": "H", "gap": "H", "length": "L", "size": 0.5}),
        "fluid": {"density": 0, "solvent_viscosity": "mu"},
        "boundary": {
            "inlet": {"type": "inflow", "flow_rate": 1},
            "outlet": OUTFLOW,
            "wall": WALL,
            "axis": SYMMETRY,
        },
        "monitor": {"P": PRESSURE, "area": {"type": "integral", "expression": 1}},
        "design": {"parameters": {"H": [0.2, 3]}} | design,
    }


def stored(folder):
    return json.loads((folder / "out/design.json").read_text())


def test_a_goal_with_a_least_value(tmp_path):
    """12 / H³ + 4 H is least at H = √3."""
    found = hpcsolver.design(slit(tmp_path, minimise="P + area"), tmp_path / "out")
    assert found["status"] == "optimum" and found == stored(tmp_path)
    assert found["parameters"]["H"] == pytest.approx(np.sqrt(3), rel=2e-3)
    best = hpcsolver.open_result(tmp_path / "out/best")
    assert best.monitors["P"] == [found["monitors"]["P"]] and "design" not in best.job
    rows = list(csv.DictReader((tmp_path / "out/design.csv").open()))
    assert len(rows) == len(found["trials"]) < 12
    for row in rows:
        assert float(row["P"]) == pytest.approx(12 / float(row["H"]) ** 3, rel=1e-4)


def test_the_report_shows_the_trials_and_the_shapes(tmp_path):
    hpcsolver.design(slit(tmp_path, minimise="area", require="P < 1.5"), tmp_path / "out")
    assert main(["report", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out/report.html").read_text()
    for words in ("Design: optimum.", "P &lt; 1.5", "by trial", "The shape before and after"):
        assert words in page


def test_requirements_on_the_shape_and_the_fluid(tmp_path):
    """The shortest slit with the thinnest fluid needs the least gap for P = 48."""
    bounds = {"H": [0.2, 3], "L": [2, 6], "mu": [0.5, 2]}
    job = slit(tmp_path, parameters=bounds, minimise="area", require=["P < 48", "L * mu == 2"])
    found = hpcsolver.design(job, tmp_path / "out")
    assert found["parameters"] == pytest.approx({"H": 0.5, "L": 2, "mu": 1}, rel=2e-3)
    assert 47.9 < found["monitors"]["P"] < 48 and "On a bound: L." in found["message"]


def test_a_spare_parameter_bounds_the_larger_of_two_monitors(tmp_path):
    """12 / H³ and 4 H are equal where H⁴ = 3."""
    bounds = {"H": [0.2, 3], "top": [0, 20]}
    job = slit(tmp_path, parameters=bounds, minimise="top", require=["P < top", "area < top"])
    job["parameters"]["top"] = 15
    found = hpcsolver.design(job, tmp_path / "out")
    assert found["parameters"] == pytest.approx({"H": 3**0.25, "top": 4 * 3**0.25}, rel=2e-3)


def test_a_mesh_that_is_worn_is_made_anew(tmp_path):
    job = slit(tmp_path, parameters={"H": [0.05, 1.5]}, require="P == 12000")
    found = hpcsolver.design(job, tmp_path / "out")
    assert found["parameters"]["H"] == pytest.approx(0.1, rel=1e-3)
    assert found["endings"][0][0] == "worn"


def test_an_elastic_fork_is_balanced(tmp_path):
    """Its legs are 4 and 8 long, so a Newtonian fluid would need a gap near 0.79."""
    leg = {"type": "flow-rate"}
    job = {
        "parameters": {"gap": 0.55},
        "mesh": drawn(tmp_path, FORK, ["gap"]),
        "fluid": fluid(mode("giesekus", 0.8, 0.2, alpha=0.3)),
        "boundary": {"inlet": {"type": "inflow", "flow_rate": 1}, "wall": WALL}
        | dict.fromkeys(["short", "long"], OUTFLOW),
        "monitor": {name: leg | {"boundary": name} for name in ("short", "long")},
        "design": {"parameters": {"GAP": [0.3, 1.5]}, "minimise": "(Short - long)^2"},
    }
    found = hpcsolver.design(job, tmp_path / "out")
    alone = hpcsolver.run(job, tmp_path / "alone", overrides={"parameters": found["parameters"]})
    assert alone.monitors["short"] == pytest.approx(0.5, rel=3e-3)
    assert "first guess of [design]" in alone.summary["warnings"][0]
    assert found["parameters"]["gap"] == pytest.approx(0.79, rel=0.04)


def test_a_trial_that_fails_is_stepped_back_from(tmp_path):
    script = DUCT + 'If (gap > 2.1)\n  Error("too wide");\nEndIf\n'
    job = slit(tmp_path, script, parameters={"H": [0.2, 12]}, minimise="P + area")
    found = hpcsolver.design(job, tmp_path / "out")
    assert "too wide" in found["trials"][1]["failure"]
    assert found["parameters"]["H"] == pytest.approx(np.sqrt(3), rel=0.01)


SPLIT = DUCT + "If (gap > 1.3)\n  Point(9) = {1, 0.5, 0}; Point{9} In Surface{1};\nEndIf\n"


@pytest.mark.parametrize(
    ("design", "status", "words", "gap"),
    [
        ({"require": ["P < 0.1"]}, "infeasible", "'P < 0.1' is missed by 77", 3),
        ({"require": ["P < 3", "area < 4"]}, "infeasible", "cannot all be met", None),
        ({"minimise": "P", "script": SPLIT}, "stalled", "topology changes", 1.3),
        ({"minimise": "P + area", "max_trials": 2}, "stalled", "design.max_trials", None),
    ],
)
def test_what_is_no_optimum_does_not_read_as_one(tmp_path, design, status, words, gap):
    with pytest.raises(hpcsolver.ConvergenceError, match=words):
        hpcsolver.design(slit(tmp_path, **design), tmp_path / "out")
    found, best = stored(tmp_path), hpcsolver.open_result(tmp_path / "out/best")
    assert found["status"] == status and best.monitors["P"] == [found["monitors"]["P"]]
    assert found["parameters"]["H"] == pytest.approx(gap or best.points[:, 1].max(), rel=0.02)


@pytest.mark.parametrize("last", [1, 3, 7])
def test_a_design_resumes(tmp_path, monkeypatch, last):
    job, add = slit(tmp_path, minimise="P + area"), Book.add

    def stopping(book, trial):
        if add(book, trial).number == last:
            raise hpcsolver.Stopped("Stopped early.")
        return trial

    with monkeypatch.context() as patch, pytest.raises(hpcsolver.Stopped):
        patch.setattr(Book, "add", stopping)
        hpcsolver.design(job, tmp_path / "out")
    before = stored(tmp_path)
    assert before["status"] == "stopped"
    with pytest.raises(hpcsolver.InputError, match="--resume"):
        hpcsolver.design(job, tmp_path / "out")
    with pytest.raises(hpcsolver.InputError, match="minimise was"):
        hpcsolver.design(job, tmp_path / "out", overrides=['design.minimise="P"'], resume=True)
    found = hpcsolver.design(job, tmp_path / "out", resume=True)
    assert found["trials"][:last] == before["trials"]
    assert found["parameters"]["H"] == pytest.approx(np.sqrt(3), rel=3e-3)
    assert hpcsolver.design(job, tmp_path / "out", resume=True) == found


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"design.parameters": {"h": [3, 1]}}, "the lower first"),
        ({"design.parameters": {"H": [2, 3]}}, "the first guess, H = 1, is not between"),
        ({"design.parameters": {"gap": [0, 3]}}, "no parameter 'gap'"),
        ({"design.minimise": "drag"}, "unknown name 'drag'"),
        ({"design.minimise": "mu"}, "uses no monitor"),
        ({"design.require": ["P - 3"]}, "must compare two things"),
        ({"time": {"step": 1, "end": 2}}, r"time: it does not work with \[design\]"),
        ({"sweep.mu": [1, 2]}, r"sweep: it does not work with \[design\]"),
    ],
)
def test_bad_input_is_refused_at_once(tmp_path, changes, words):
    with pytest.raises(hpcsolver.InputError, match=words):
        hpcsolver.design(slit(tmp_path, minimise="P"), tmp_path / "out", overrides=changes)
    assert not (tmp_path / "out").exists()


def test_a_parameter_that_moves_nothing_is_refused(tmp_path):
    job = slit(tmp_path, parameters={"h": [0.1, 1]}, minimise="P")
    job["parameters"] = {"h": 0.5, "mu": 1}
    job["mesh"]["parameters"] = {"size": "h", "length": 2}
    with pytest.raises(hpcsolver.InputError, match="moves neither the drawing nor the flow"):
        hpcsolver.design(job, tmp_path / "out")


def test_a_users_own_table_is_not_replaced(tmp_path):
    (tmp_path / "design.csv").write_text("mine")
    with pytest.raises(hpcsolver.InputError, match="csv, which would be replaced"):
        hpcsolver.design(slit(tmp_path, minimise="P"), tmp_path, overwrite=True)
    assert (tmp_path / "design.csv").read_text() == "mine"
