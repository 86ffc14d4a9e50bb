"""A free surface gives on several ranks what it gives on one, whatever the preset."""

import meshing
import pytest
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, force, mode, solve, solve_alone
from threads import cell_counts, thread

JET = {
    "grid": meshing.rectangle(8, 3, x=(0, 4)),
    "mesh": {"axisymmetric": True},
    "fluid": fluid(mode(relaxation_time=0.3)),
    "boundary": {
        "left": {"type": "inflow", "velocity": ["1.5 - y^2", 0]},
        "top": {"type": "free-surface", "surface_tension": 0.2},
        "right": OUTFLOW,
        "bottom": SYMMETRY,
    },
    "monitor": {
        "section": {"type": "integral", "boundary": "right", "expression": 1},
        "push": force("left"),
    },
}


def test_every_preset_agrees_with_one_rank(comm, shared_path):
    alone = solve_alone(shared_path, comm, **JET).monitors
    for preset in ("direct", "reused-lu", "split", "multigrid", "asm-ilut"):
        shared = solve(shared_path, comm=comm, solver={"preset": preset}, **JET).monitors
        for name, value in alone.items():
            assert shared[name] == pytest.approx(value, rel=1e-6), (preset, name)


def test_the_mesh_is_replaced_as_on_one_rank(comm, shared_path):
    """It ends on the first new mesh. Gmsh's cells for the second vary, even on the same ranks."""
    job = thread(2.5)
    alone, shared = solve_alone(shared_path, comm, **job), solve(shared_path, comm=comm, **job)
    assert cell_counts(shared) == cell_counts(alone) != cell_counts(alone)[::-1]
    assert shared.monitors["neck"] == pytest.approx(alone.monitors["neck"], rel=1e-6)


TURNING, TENSE = {"type": "inflow", "velocity": ["1 + y / 20", 0]}, JET["boundary"]["top"]
WETTING, PLATE = TENSE | {"contact_angle": {"right": 60}}, WALL | {"velocity": [-1, 0]}
IN_TIME = {"time": {"step": 0.2, "end": 0.4}}


@pytest.mark.parametrize(
    ("sides", "tables"),
    [
        ([TURNING, OUTFLOW, TENSE, TENSE], {}),
        ([SYMMETRY, WALL, WALL, WETTING], {}),
        ([SYMMETRY, PLATE | {"moves": True}, WALL, WETTING], IN_TIME),
    ],
    ids=["curl", "meniscus", "piston"],
)
def test_what_ties_a_whole_boundary_together_agrees_with_one_rank(comm, shared_path, sides, tables):
    job = {
        "grid": meshing.rectangle(6, 2, x=(0, 3)),
        "fluid": fluid(solvent_viscosity=2),
        "boundary": dict(zip(("left", "right", "bottom", "top"), sides, strict=True)),
        "monitor": {"height": {"type": "mean", "boundary": "top", "expression": "x * y"}},
    } | tables
    alone = solve_alone(shared_path, comm, **job).monitors["height"]
    for preset in ("direct", "reused-lu"):
        shared = solve(shared_path, comm=comm, solver={"preset": preset}, **job).monitors
        assert shared["height"] == pytest.approx(alone, rel=1e-6), preset
