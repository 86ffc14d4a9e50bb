"""The convergence study, on sequences and flows whose limits are known."""

import csv
import math
from pathlib import Path

import pytest

from hpcsolver.job.reading import parse_job
from hpcsolver.studies.convergence import last_unbroken, refinements
from hpcsolver.studies.extrapolation import estimate

SIZES = (1, 1 / 2, 1 / 4)


def table(path):
    lines = path.read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


@pytest.mark.parametrize("order", [0.7, 1, 2, 3, 4])
def test_a_power_law_gives_its_order_and_limit(order):
    values = [7 - 0.01 * h**order for h in SIZES]
    found = estimate(values, allowed=0.1)
    assert (found.order, found.extrapolated) == pytest.approx((order, 7), rel=1e-9)
    assert 7 - values[-1] < found.error < 30 * (7 - values[-1])
    assert found.verdict == "converged"
    assert estimate(values, allowed=7 - values[-1]).verdict == "not converged"


@pytest.mark.parametrize("weight", [1.3, 1.5, 1.7, 1.72, 2, 3, 5])
def test_errors_that_cancel_do_not_deceive(weight):
    values = [h**2 - weight * h**3 for h in SIZES]
    found = estimate(values, allowed=1)
    assert found.error is None or found.error >= abs(values[-1])


@pytest.mark.parametrize("values", [[math.log(h) for h in SIZES], [1, 2, 4], [1, 2, 1], [1, 1, 2]])
def test_changes_that_do_not_shrink_get_no_estimate(values):
    found = estimate(values, allowed=10)
    assert (found.verdict, found.extrapolated, found.error) == ("not converging", None, None)


def test_a_coarse_mesh_that_is_right_by_chance_still_gets_an_estimate():
    values = [100 + 1e-3 * (h**2 - 0.86 * h**3) for h in SIZES]
    found = estimate(values, allowed=1)
    assert (found.verdict, found.order) == ("converged", None)
    assert values[-1] - 100 < found.error < 1e-3


def test_a_mesh_that_failed_breaks_the_sequence():
    assert last_unbroken([1, None, 2, 3, None]) == [2, 3]
    assert estimate([2, 3], allowed=math.inf).verdict == "too few meshes"


def test_the_papers_own_coarse_meshes_cover_its_finest():
    for row in table(Path(__file__).parents[2] / "benchmarks" / "cylinder_drag.csv")[:7]:
        found = estimate([float(row[mesh]) for mesh in ("M1", "M2", "M3")], allowed=0.1)
        assert found.error >= abs(float(row["M3"]) - float(row["M5"]))


SQUARE = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Transfinite Curve{:} = 4;
Transfinite Surface{1};
Physical Curve("walls") = {1, 3};
Physical Curve("right") = {2};
Physical Curve("left") = {4};
Physical Surface("fluid") = {1};
"""
# -u'' = π² sin(πy) between walls gives u = sin(πy), whose integral is 2/π.
CHANNEL = """
mesh.file = "square.geo"
fluid = {density = 0, solvent_viscosity = 1, body_force = ["pi^2 * sin(pi*y)", 0]}
boundary.walls.type = "wall"
boundary.left = {type = "periodic", partner = "right"}
monitor.flow = {type = "integral", expression = "u_x"}
monitor.area = {type = "integral", expression = 1}
monitor.singular = {type = "integral", expression = "1 / y"}
monitor.zero = {type = "point", at = [0.3, 0.4], field = "u_y"}
"""


def test_the_time_step_is_refined_with_the_mesh():
    job = parse_job(CHANNEL + "time = {step = 0.4, end = 2}", overrides=["mesh.refine=1"])
    steps = {name: finer.time.step for name, finer in refinements(job, 3).items()}
    assert steps == {"refine-1": 0.4, "refine-2": 0.2, "refine-3": 0.1}


@pytest.fixture
def channel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("square.geo").write_text(SQUARE)
    Path("channel.toml").write_text(CHANNEL)
    return "channel.toml"


def test_a_steady_study_on_two_ranks(channel, program, cli):
    done = program("converge", channel, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("singular is not converged.") == 1
    written = Path("channel-convergence/convergence.csv")
    flow, area, singular, zero = table(written)
    assert abs(float(flow["refine-2"]) - 2 / math.pi) < float(flow["error"]) < 1e-3
    assert {row["verdict"] for row in (flow, area, zero)} == {"converged"}
    assert singular["verdict"] == "not converging"

    before = written.read_bytes()
    assert cli("converge", channel).returncode == 2
    assert cli("converge", channel, "--resume").returncode == 0
    assert written.read_bytes() == before


def test_a_study_in_time_compares_equal_times(channel, cli):
    changes = ["fluid.density=10", "time.step=0.5", "time.end=1", "monitor.singular=none"]
    done = cli("converge", channel, *(f"--set={change}" for change in changes))
    assert done.returncode == 0, done.stderr
    rows = table(Path("channel-convergence/convergence.csv"))[:2]
    assert [float(row["t"]) for row in rows] == [0.5, 1]
    for row in rows:
        exact = 2 / math.pi * (1 - math.exp(-(math.pi**2) * float(row["t"]) / 10))
        assert abs(float(row["refine-2"]) - exact) < float(row["error"]) < 1e-3


def test_a_study_whose_runs_fail_says_so_and_estimates_nothing(channel, cli):
    done = cli("converge", channel, "--set=solver.tolerance=1e-30")
    assert done.returncode == 3
    assert "failed on refine-0, refine-1, refine-2" in done.stderr
    rows = table(Path("channel-convergence/convergence.csv"))
    assert {(row["verdict"], row["error"]) for row in rows} == {("too few meshes", "")}
