"""Periodic boundaries of which one is the other turned round an axis."""

import meshing
import numpy as np
import pytest
from sectors import TURNED, stirred
from small_jobs import ENTRY, OUTFLOW, WALL, fluid, mode, point, solve

import hpcsolver

SECTOR = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0, 0.2}; Point(3) = {2, 0, 0, 0.2};
Point(4) = {0, 2, 0, 0.2}; Point(5) = {0, 1, 0, 0.2};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {5, 4}; Circle(4) = {2, 1, 5};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
Periodic Curve{3} = {1} Rotate{{0, 0, 1}, {0, 0, 0}, Pi/2};
"""


def test_couette_flow_in_a_quarter_of_the_gap(tmp_path):
    """u = (4/r - r) / 3 for any Oldroyd-B fluid, γ̇ = 8 / 3r², and T_θθ = 2 μP λ γ̇²."""
    (tmp_path / "sector.geo").write_text(SECTOR)
    job = {
        "mesh": {"file": str(tmp_path / "sector.geo")},
        "fluid": fluid(mode(relaxation_time=0.2)),
        "boundary": {
            "a": {"type": "periodic", "partner": "b", "where": "y == 0"},
            "b": {"type": "periodic", "partner": "a", "where": "x == 0"},
            "inner": WALL | {"velocity": ["-y", "x"], "where": "hypot(x, y) < 1.01"},
            "outer": WALL | {"where": "rest"},
        },
        "monitor": {
            "u": point("u_y", 1.5, 0),
            "turned": point("u_x", 0, 1.5),
            "hoop": point("T_xx", 0, 1.5),
            "rate": point("shear_rate", 0, 1.5),
            "torque": {"type": "torque", "boundary": "inner"},
        },
    }
    result = hpcsolver.run(job, tmp_path / "out")
    found, rate = {name: values[-1] for name, values in result.monitors.items()}, 8 / 3 / 1.5**2
    assert (found["u"], found["turned"]) == pytest.approx((0.3889, -0.3889), rel=1e-3)
    assert (found["rate"], found["hoop"]) == pytest.approx((rate, 0.2 * rate**2), rel=0.02)
    assert found["torque"] == pytest.approx(-4 * np.pi / 3, rel=1e-3)
    assert not result.summary["warnings"]


@pytest.mark.parametrize(
    ("outer", "more"),
    [
        (WALL, {"solver": {"preset": "direct"}}),
        (WALL | {"slip": {"coefficient": 1}}, {}),
        (WALL, {"time": {"step": 0.1, "end": 0.2}}),
    ],
)
def test_a_quarter_turn_gives_what_a_half_turn_does(tmp_path, outer, more):
    quarter, half = (solve(tmp_path, **stirred(n, outer), **more).monitors for n in (1, 2))
    for name in ("u", "T", "torque"):
        assert quarter[name] == pytest.approx(half[name], rel=1e-5)


def test_a_quarter_of_a_square_duct_has_its_axis_on_both_sides(tmp_path):
    """Shah and London give f Re = 56.91, so the pressure falls by 28.454 μ U / D² a length."""
    result = solve(
        tmp_path,
        meshing.box(2, 3, 3).named(bottom="start", back="end", top="wall", front="wall"),
        fluid=fluid(solvent_viscosity=1),
        boundary=TURNED | {"left": ENTRY, "right": OUTFLOW, "wall": WALL},
        monitor={"p": {"type": "integral", "boundary": "left", "expression": "p"}},
    )
    assert result.monitors["p"][-1] == pytest.approx(28.454 / 4, rel=0.01)
    on_axis = (result.points[:, 1:] == 0).all(axis=1)
    assert np.abs(result.field("u_y")[on_axis]).max() < 1e-12


def test_a_free_surface_is_refused_by_name(tmp_path):
    with pytest.raises(hpcsolver.InputError, match=r"free surface .* periodic .* turned"):
        solve(tmp_path, **stirred(1, {"type": "free-surface"}))
