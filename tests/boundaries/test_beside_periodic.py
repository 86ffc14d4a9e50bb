"""Boundaries that touch a periodic pair, whose partner has no table of its own."""

import meshing
import numpy as np
import pytest
from small_jobs import OUTFLOW, PERIODIC, WALL, fluid, mode, solve

FILM = {
    "fluid": fluid(solvent_viscosity=1, body_force=[1, -1]),
    "boundary": PERIODIC | {"bottom": WALL, "top": {"type": "free-surface"}},
}


@pytest.mark.parametrize("drive", [{"velocity": [1, 0]}, {"mean_velocity": 1}, {"flow_rate": 1}])
@pytest.mark.parametrize("pair", [("bottom", "top"), ("top", "bottom")])
def test_an_inflow_between_a_periodic_pair_is_uniform(tmp_path, drive, pair):
    boundary = {"left": {"type": "inflow"} | drive, "right": OUTFLOW}
    boundary[pair[0]] = {"type": "periodic", "partner": pair[1]}
    result = solve(tmp_path, meshing.rectangle(2, 2), fluid=fluid(mode()), boundary=boundary)
    for name, value in {"u_x": 1, "u_y": 0, "p": 0, "T_xx": 0}.items():
        assert result.field(name) == pytest.approx(value, abs=1e-6)


def test_an_inflow_between_plates_with_a_periodic_span_is_a_parabola(tmp_path):
    boundary = {"left": {"type": "inflow", "mean_velocity": 1}, "right": OUTFLOW}
    boundary |= {"bottom": WALL, "top": WALL, "back": {"type": "periodic", "partner": "front"}}
    result = solve(tmp_path, meshing.box(2, 2, 2), fluid=fluid(), boundary=boundary)
    y = result.points[:, 1]
    assert result.field("u_x") == pytest.approx(6 * y * (1 - y), abs=1e-5)


@pytest.mark.parametrize("time", [None, {"step": 0.5, "end": 1}])
def test_a_periodic_film_is_nusselts(tmp_path, time):
    result = solve(tmp_path, meshing.rectangle(4, 2), **FILM, time=time)
    y = result.points[:, 1]
    assert np.max(y) == pytest.approx(1, abs=1e-6)
    assert result.field("u_x") == pytest.approx(y - y**2 / 2, abs=1e-6)
