"""Highly elastic flow on meshes with one or two cells across a gap, and where the fluid rests."""

from pathlib import Path

import meshing
import numpy as np
import pytest
from small_jobs import OUTFLOW, PERIODIC, SYMMETRY, WALL, duct, fluid, mode, point, solve

import hpcsolver
from benchmarks.ordinary.fluids import DevelopedFlow, Fluid, Mode
from benchmarks.ordinary.wider import draw_wider_job
from hpcsolver.fem.geometry import _squeeze
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.reading import read_job
from hpcsolver.mesh.making.load import load
from hpcsolver.mesh.measure import quality
from hpcsolver.mesh.remeshing.metric import EQUILATERAL

# The melt of exaFOAM's industrial profile die (Magalhães, Martins, Costa and Nóbrega, 2023). The
# weight of the equation for Ψ was chosen on it in slits, so those cases guard and do not verify.
MELT = Fluid(
    1200,
    0,
    tuple(
        Mode("giesekus", *numbers)
        for numbers in [
            (320, 0.0008, 0.1),
            (1625, 0.0065, 0.6),
            (3000, 0.06, 0.001),
            (2400, 0.3, 0.007),
            (1500, 2.5, 0.0008),
        ]
    ),
)
GAP = 1e-3
FREE = """SetFactory("OpenCASCADE");  Rectangle(1) = {0, 0, 0, 30, 1};  Physical Surface(1) = {1};
Physical Curve("left") = {4};  Physical Curve("right") = {2};
Physical Curve("bottom") = {1};  Physical Curve("top") = {3};
"""
# A passage that steps sideways, so that its middle is within a few cells of re-entrant corners.
STEPPED = """x[] = {0, 30, 30, 31, 31, 34, 34, 0};  y[] = {0, 0, -1, -1, 0, 0, 1, 1};
For i In {0:7}
  Point(i + 1) = {x[i], y[i], 0};
EndFor
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Curve Loop(1) = {1:8};  Plane Surface(1) = {1};  Physical Surface(1) = {1};
Physical Curve("left") = {8};  Physical Curve("right") = {6};
Physical Curve("bottom") = {1:5};  Physical Curve("top") = {7};
"""


def slit_job(melt, speed, *depth):
    modes = [mode(m.model, m.viscosity, m.relaxation_time, **m.keys()) for m in melt.modes]
    return {
        "fluid": fluid(*modes, density=melt.density, solvent_viscosity=melt.solvent_viscosity),
        "boundary": duct({"type": "inflow", "mean_velocity": speed}, WALL),
        "monitor": {f"p{x}": point("p", x * GAP, GAP / 2, *depth) for x in (5, 25)},
    }


def error(result, melt, speed):
    exact = DevelopedFlow.at_speed(melt, GAP / 2, False, speed).pressure_gradient
    return abs((result.monitors["p5"][0] - result.monitors["p25"][0]) / (20 * GAP) / exact - 1)


def drawn(folder, script, size, job, order=2):
    (folder / "slit.geo").write_text(
        f"{script}Mesh.MeshSizeMin = {size}; Mesh.MeshSizeMax = {size};\n"
    )
    mesh = {"file": str(folder / "slit.geo"), "scale": GAP, "order": order, "keep": True}
    return hpcsolver.run(job | {"mesh": mesh}, folder / "out")


@pytest.mark.parametrize(("across", "within"), [(1, 0.05), (2, 0.03)])
def test_a_thin_gap_on_a_structured_mesh(tmp_path, across, within):
    grid = meshing.rectangle(30, across, x=(0, 30 * GAP), y=(0, GAP))
    assert error(solve(tmp_path, grid, **slit_job(MELT, 0.017)), MELT, 0.017) < within


@pytest.mark.parametrize(
    ("size", "order", "within"), [(1.3, 2, 0.05), (1, 2, 0.05), (0.5, 2, 0.03), (1, 3, 0.05)]
)
def test_a_thin_gap_on_a_free_mesh(tmp_path, size, order, within):
    assert error(drawn(tmp_path, FREE, size, slit_job(MELT, 0.017), order), MELT, 0.017) < within


def test_a_small_elastic_job_is_refined_though_its_estimate_is_low(tmp_path):
    """With its one cell across, it is off by 12%. The limit of 5% was chosen on it."""
    job = draw_wider_job(7, 13)
    result = hpcsolver.run(job.write(tmp_path), tmp_path / "out")
    assert result.summary["refinements"][0]["estimated_error"] < 0.1
    (check,), _ = job.compare({name: column[0] for name, column in result.monitors.items()})
    assert abs(check.error) < 0.05


@pytest.mark.parametrize("number", [5, 10])
def test_a_tube_whose_curved_cells_invert_is_meshed_again(tmp_path, number):
    job = draw_wider_job(3117, number)
    mesh = load(mesh_request(read_job(job.write(tmp_path))))
    assert job.family == "tube" and quality(mesh.points[mesh.cells]).min() > 0.01


def test_flat_tetrahedra_do_not_spoil_the_stress(tmp_path):
    """A few of these cells are 200 times as flat as the rest. SLIVER was chosen on them."""
    job = draw_wider_job(3117, 42)
    result = hpcsolver.run(job.write(tmp_path), tmp_path / "out", overrides=["mesh.keep=true"])
    (check,), _ = job.compare({name: column[0] for name, column in result.monitors.items()})
    assert 0.5 < result.summary["balances"][0]["estimated_error"] / abs(check.error) < 2


def test_a_thin_gap_near_corners(tmp_path):
    assert error(drawn(tmp_path, STEPPED, 1, slit_job(MELT, 0.017)), MELT, 0.017) < 0.05


def test_a_thin_gap_with_one_tetrahedron_across(tmp_path):
    job = slit_job(MELT, 0.017, GAP / 2)
    job["boundary"] |= {"back": SYMMETRY, "front": SYMMETRY, "right": OUTFLOW}
    grid = meshing.box(15, 1, 1, x=(0, 30 * GAP), y=(0, GAP), z=(0, GAP))
    assert error(solve(tmp_path, grid, **job), MELT, 0.017) < 0.1


def test_a_long_tetrahedron_takes_as_long_to_cross_as_half_of_its_length():
    regular, along = np.vstack([np.zeros(3), EQUILATERAL[3].T]), np.array([2, -1, 2]) / 3
    long = regular + 19 * np.outer(regular @ along, along)
    found = _squeeze(np.stack([regular, long]), np.full(2, np.sqrt(2 / 3)))
    assert found[0] == pytest.approx(np.eye(3))
    assert found[1] == pytest.approx(np.eye(3) - (1 - np.sqrt(2 / 3) / 10) * np.outer(along, along))


def test_fene_p_at_a_wall_weissenberg_number_of_500(tmp_path):
    solution, speed = Fluid(1000, 0.02, (Mode("fene-p", 0.1, 0.5, 500),)), 0.16
    assert DevelopedFlow.at_speed(solution, GAP / 2, False, speed).weissenberg > 500
    result = drawn(tmp_path, FREE, 0.35, slit_job(solution, speed))
    assert error(result, solution, speed) < 0.03
    assert sum(step["newton_iterations"] for step in result.summary["steps"]) < 40


def test_taut_springs_enter_a_slit_of_slack_ones(tmp_path):
    """Ψ jumps by 9 at the inlet. Once that front has left, the flow is the developed one."""
    solution, speed = Fluid(0, 0.06, (Mode("fene-p", 0.11, 0.5, 1300),)), 0.2
    job = slit_job(solution, speed) | {"time": {"step": 0.01, "end": 0.2}}
    job["monitor"] = {f"p{x}": point("p", x * GAP, GAP / 2) for x in (1, 3)}
    result = solve(tmp_path, meshing.rectangle(8, 3, x=(0, 4 * GAP), y=(0, GAP)), **job)
    exact = DevelopedFlow.at_speed(solution, GAP / 2, False, speed).pressure_gradient
    drop = result.monitors["p1"][-1] - result.monitors["p3"][-1]
    assert drop / (2 * GAP) == pytest.approx(exact, rel=0.05)


def test_kolmogorov_flow_decays_alike_in_two_frames(tmp_path):
    """Re = 0.5, Wi = 20 and β = 0.95. The laminar flow is stable, with a largest tr T of 2."""
    found = []
    for drift in (0, 1.5):
        result = solve(
            tmp_path,
            meshing.rectangle(16, 24, x=(0, 4 * np.pi), y=(0, 2 * np.pi)),
            fluid=fluid(
                mode(viscosity=0.05, relaxation_time=20),
                density=0.5,
                solvent_viscosity=0.95,
                body_force=["cos(y)", 0],
            ),
            boundary=PERIODIC | {"bottom": {"type": "periodic", "partner": "top"}},
            initial={
                "velocity": [f"{drift} + cos(y)", "0.001 * cos(x / 2)"],
                "stress": {"xx": "2 * sin(y)^2 * (1 + 0.05 * cos(x / 2))", "xy": "-0.05 * sin(y)"},
            },
            time={"step": 3, "end": 300},
            monitor={
                "trace": {"type": "maximum", "expression": "T_xx + T_yy"},
                "wave": {"type": "integral", "expression": "u_y^2"},
            },
        )
        found.append(result.monitors["trace"][-1])
        assert result.monitors["wave"][-10:].max() < 1e-3 * result.monitors["wave"][0]
        assert not result.summary["warnings"]
    assert found == pytest.approx([2, 2], rel=0.015)


def test_a_melt_swells_from_a_finely_meshed_lip(tmp_path):
    """Without diffusion across the stream there, the sweep stalls near Wi = 0.55."""
    job = Path(__file__).parents[2] / "jobs/swell/slit.toml"
    changes = ["mesh.parameters.lip=0.002", "mesh.parameters.extrudate=5", "sweep.Wi=[0.25, 0.75]"]
    result = hpcsolver.run(job, tmp_path / "out", overrides=changes)
    assert result.monitors["swell"][0] == pytest.approx(
        1.228, rel=0.02
    )  # pyoomph's, on cells of 0.04
    assert result.monitors["swell"][1] > 1.5
