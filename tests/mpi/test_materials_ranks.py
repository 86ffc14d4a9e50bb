"""Several materials, waves and controls give on several ranks what they give on one."""

import layers
import meshing
import pytest
from small_jobs import PERIODIC, SYMMETRY, WALL, fluid, mode, solve, solve_alone

LAYERS = layers.joining(fluid(mode(relaxation_time=0.2)), layers.power_law(3), cells=(8, 4))
IN_STEEL = {
    "grid": meshing.rectangle(2, 6).with_region("steel", lambda p: p[:, 1] > 0.5),
    "mesh": {"axisymmetric": True},
    "parameters": {"G": 1},
    "fluid": fluid(density=1, body_force=["G", 0]),
    "heat": {"conductivity": 1, "specific_heat": 1},
    "region": {"steel": {"solid": {"conductivity": 5, "density": 1, "specific_heat": 1}}},
    "boundary": PERIODIC | {"bottom": SYMMETRY, "top": WALL | {"temperature": 300}},
    "monitor": {"hottest": {"type": "maximum", "expression": "temperature"}},
    "control": {"G": {"monitor": "hottest", "value": 300.01}},
    "stability": {"count": 1, "wavenumber": [1]},
}


@pytest.mark.parametrize("job", [LAYERS, IN_STEEL], ids=["layers", "steel"])
def test_the_ranks_do_not_matter(shared_path, comm, job):
    together, alone = (
        solve(shared_path, comm=comm, **job),
        solve_alone(shared_path, comm, **job),
    )
    for name, column in (alone.monitors | alone.eigenvalues).items():
        assert (together.monitors | together.eigenvalues)[name] == pytest.approx(column, rel=1e-6)
