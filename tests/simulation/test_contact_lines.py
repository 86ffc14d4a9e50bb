"""Surfaces that slide on walls, and steady ones that keep their volume."""

import meshing
import numpy as np
import pytest
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, force, mode, solve

import hpcsolver

VOLUME = {"type": "integral", "expression": 1}


def meniscus(folder, angle, axisymmetric=False, cells=10, wall=WALL, **tables):
    """Water in half a slot, or in a tube, 1 mm from its middle to its wall."""
    surface = {"type": "free-surface", "surface_tension": 0.07, "contact_angle": {"top": angle}}
    job = {
        "fluid": fluid(solvent_viscosity=1e-3, density=1000),
        "boundary": {"left": WALL, "top": wall, "bottom": SYMMETRY, "right": surface},
        "monitor": {"p": {"type": "mean", "expression": "p"}, "volume": VOLUME},
    }
    job["monitor"]["pull"] = force(["left", "top"])
    grid = meshing.rectangle(4, cells, x=(0, 2e-3), y=(0, 1e-3))
    return solve(folder, grid, {"axisymmetric": axisymmetric}, **job | tables)


@pytest.mark.parametrize(("angle", "axisymmetric"), [(40, False), (120, False), (55, True)])
def test_a_meniscus_at_rest_is_an_arc_of_the_drawn_volume(tmp_path, angle, axisymmetric):
    result = meniscus(tmp_path, angle, axisymmetric)
    found, radius = result.monitors, 1e-3 / np.cos(np.radians(angle))
    assert found["p"] == pytest.approx([-(1 + axisymmetric) * 0.07 / radius], rel=1e-4)
    assert found["volume"] == pytest.approx([2e-6 * (np.pi * 1e-3) ** axisymmetric], rel=1e-8)
    assert (
        abs(found["pull"]) < 1e-4 * 0.07 * (2e-3 * np.pi) ** axisymmetric
    )  # suction meets wetting
    line = result.sample_boundary("right")
    centre = line["x"][np.argmin(line["y"])] + radius
    assert np.hypot(line["x"] - centre, line["y"]) == pytest.approx(abs(radius), rel=1e-4)
    assert not result.summary["warnings"]


def test_in_time_it_settles_on_a_wall_without_friction(tmp_path):
    tables = {"fluid": fluid(solvent_viscosity=1), "time": {"step": 0.02, "end": 0.3}}
    found = meniscus(tmp_path, 60, cells=4, wall={"type": "slip"}, **tables).monitors
    assert found["p"][-1] == pytest.approx(-35, rel=1e-3)
    assert found["volume"][1:] == pytest.approx(2e-6, rel=1e-4)


def test_an_elastic_fluid_climbs_a_slowly_turning_rod(tmp_path):
    """A second-order fluid has h = B² (Ψ₁ / r⁴) / ρg, where its speed is A r + B / r."""
    grid = meshing.rectangle(6, 16, x=(-1, 0)).mapped(
        lambda p: np.column_stack([0.2 - 0.2 * 16 ** -p[:, 0], 6 ** p[:, 1]])
    )
    surface = {"type": "free-surface", "contact_angle": {"bottom": 90, "top": 90}}
    boundary = {"bottom": WALL | {"velocity": [0, 0, 0.1]}, "top": WALL, "left": {"type": "slip"}}
    result = solve(
        tmp_path, grid, {"axisymmetric": True, "swirl": True},
        fluid=fluid(mode(relaxation_time=0.2), body_force=[-2, 0, 0]),
        boundary=boundary | {"right": surface},
    )  # fmt: skip
    line = result.sample_boundary("right")
    assert np.ptp(line["x"]) == pytest.approx((0.1 * 36 / 35) ** 2 * 0.2 / 2, rel=0.02)


def coater(folder, **angle):
    """A web passes under a lip 0.2 mm above it, and a slot feeds it in the middle."""
    grid = meshing.rectangle(36, 4, x=(-6e-4, 30e-4), y=(0, 2e-4))
    top, sides = grid.boundaries["top"], dict(grid.boundaries)
    x = grid.points[top, 0].mean(axis=1)
    sides |= {
        "top": top[x > 6e-4],
        "slot": top[abs(x) < 1e-4],
        "lip": top[(abs(x) > 1e-4) & (x < 6e-4)],
    }
    surface = {"type": "free-surface", "surface_tension": 0.04}
    boundary = {
        "slot": {"type": "inflow", "flow_rate": 0.2 * 1.05e-4},
        "bottom": WALL | {"velocity": [0.2, 0]},
        "lip": WALL,
        "top": surface,
        "left": surface | {"pressure": -800} | angle,
        "right": OUTFLOW,
    }
    film = {"type": "maximum", "boundary": "right", "expression": "y"}
    return solve(
        folder, meshing.Grid(grid.points, grid.cells, sides), boundary=boundary,
        fluid=fluid(solvent_viscosity=0.05, density=1000), monitor={"film": film},
    )  # fmt: skip


def test_a_slot_coater_lays_down_what_it_is_fed(tmp_path):
    with pytest.raises(hpcsolver.InputError, match=r"\(-0.0006, 0\), and cannot be pinned"):
        coater(tmp_path)
    result = coater(tmp_path, contact_angle={"bottom": 100, "lip": 70})
    assert result.monitors["film"] == pytest.approx([1.05e-4], rel=5e-3)
    line = result.sample_boundary("left")
    x, y = (line[name][np.argsort(line["y"])[:3]] for name in "xy")
    along_x, along_y = (np.polyfit([0, 1, 2], z, 2)[1] for z in (x, y))
    assert np.degrees(np.arctan2(along_y, along_x)) == pytest.approx(100, abs=3)
    assert "bottom: the contact line of 'left' is dragged" in " ".join(result.summary["warnings"])


@pytest.mark.parametrize(
    ("angles", "message"),
    [
        ({"top": 180}, "contact_angle.top: it is 180, but must lie between 0 and 180"),
        ({"tpo": 60}, "has no wall 'tpo'.*top"),
        ({"left": 60}, "the surface does not meet 'left'"),
    ],
)
def test_bad_angles(tmp_path, angles, message):
    surface = {"type": "free-surface", "surface_tension": 1, "contact_angle": angles}
    boundary = {"left": WALL, "top": WALL, "bottom": SYMMETRY, "right": surface}
    with pytest.raises(hpcsolver.InputError, match=message):
        meniscus(tmp_path, 60, boundary=boundary)
