"""Developed flow enters and leaves unchanged, driven by velocity or by pressure, steady or not."""

import meshing
import numpy as np
import pytest
from small_jobs import ENTRY, OUTFLOW, WALL, duct, fluid, mode, point, solve

from benchmarks.accuracy.waters_king import centre_velocity
from benchmarks.ordinary.fluids import DevelopedFlow, Fluid, Mode

PUSHED = {"type": "inflow", "pressure": 18}
FLOW_RATE = {"type": "integral", "boundary": "right", "expression": "u_x"}


def channel(folder, entry, polymer, cells=(24, 12), **tables):
    """Half-width 1 and length 6, so that a pressure of 18 drives a mean velocity of 1."""
    return solve(
        folder,
        meshing.rectangle(*cells, x=(0, 6), y=(-1, 1)),
        fluid=polymer,
        boundary=duct(entry, WALL),
        **tables,
    )


@pytest.mark.parametrize(("cells", "beta"), [((24, 12), 0.5), ((24, 24), 1 / 9), ((10, 16), 0.9)])
def test_a_pressure_drives_the_same_flow_rate_at_any_elasticity(tmp_path, cells, beta):
    """The Weissenberg number at the wall is 3 Wi."""
    polymer = fluid(mode(viscosity=1 - beta, relaxation_time="Wi"), solvent_viscosity=beta)
    tables = {"parameters": {"Wi": 1}, "sweep": {"Wi": [0.5, 4, 10, 100 / 3]}}
    result = channel(tmp_path, PUSHED, polymer, cells, monitor={"Q": FLOW_RATE}, **tables)
    assert result.monitors["Q"][:3] == pytest.approx(2, rel=1e-3)
    assert result.monitors["Q"][3] == pytest.approx(2, rel=2e-3)


def test_a_given_flow_leaves_unchanged_at_a_wall_weissenberg_number_of_100(tmp_path):
    monitor = {"drop": point("p", 0, 0), "speed": point("u_x", 6, 0), "N1": point("T_xx", 6, 1)}
    result = channel(tmp_path, ENTRY, fluid(mode(relaxation_time=100 / 3)), monitor=monitor)
    found = [result.monitors[name][0] for name in monitor]
    assert found == pytest.approx([18, 1.5, 300], rel=0.01)


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_pressure_drives_a_thinning_melt_as_in_an_endless_duct(tmp_path, axisymmetric):
    """Giesekus has a second normal stress difference, so p is not uniform across the duct."""
    melt = Fluid(0, 20, (Mode("giesekus", 3000, 0.5, 0.2),))
    exact = DevelopedFlow(melt, 1e-3, axisymmetric, wall_rate=200)
    result = solve(
        tmp_path,
        meshing.rectangle(10, 12, x=(0, 0.01), y=(0, 1e-3)),
        {"axisymmetric": axisymmetric},
        fluid=fluid(mode("giesekus", 3000, 0.5, alpha=0.2), solvent_viscosity=20),
        boundary=duct({"type": "inflow", "pressure": 1e5 + 0.01 * exact.pressure_gradient})
        | {"right": OUTFLOW | {"pressure": 1e5}},
        monitor={"Q": FLOW_RATE},
    )
    area = np.pi * 1e-6 if axisymmetric else 1e-3
    assert result.monitors["Q"] == pytest.approx([area * exact.mean_velocity], rel=0.005)


@pytest.mark.parametrize(
    ("elasticity", "beta", "times"), [(1, 1 / 9, (0.05, 0.5, 10)), (100 / 3, 0.5, (2, 150, 200))]
)
def test_start_up_by_a_pressure_follows_waters_and_king(tmp_path, elasticity, beta, times):
    step, resolved_from, end = times  # at first the steps are too long for the fluid's inertia
    polymer = fluid(
        mode(viscosity=1 - beta, relaxation_time=elasticity), solvent_viscosity=beta, density=1
    )
    tables = {"time": {"step": step, "end": end}, "monitor": {"centre": point("u_x", 3, 0)}}
    found = channel(tmp_path, PUSHED, polymer, (12, 12), **tables).monitors
    resolved = found["t"] >= resolved_from
    exact = centre_velocity(found["t"][resolved], elasticity, beta)
    assert found["centre"][resolved] == pytest.approx(exact, rel=3e-3)
