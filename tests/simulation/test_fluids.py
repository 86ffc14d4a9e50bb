"""Models, modes, inflows and forces in steady flows that have an exact solution."""

import meshing
import numpy as np
import pytest
from rheometry import relative_viscosity
from small_jobs import (
    ENTRY,
    PERIODIC,
    SYMMETRY,
    WALL,
    duct,
    fluid,
    force,
    mode,
    point,
    solve,
    throat,
)

import hpcsolver
from hpcsolver.physics import models

THINNING = fluid(mode("ptt-linear", 0.9, 0.5, epsilon=0.25), solvent_viscosity=0.1)


def through_a_throat(folder, liquid):
    return solve(folder, throat(), fluid=liquid, boundary=duct())


def assert_same_flow(first, second):
    for name in ("u_x", "u_y", "p", "T_xx", "T_xy", "T_yy"):
        expected = second.field(name)
        assert first.field(name) == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("y", "bottom", "axisymmetric"),
    [
        ((-1, 1), WALL, False),
        ((0, 1), SYMMETRY, False),
        ((0, 1), SYMMETRY, True),
        ((1, 3), WALL, True),
    ],
    ids=["channel", "half channel", "pipe", "annulus"],
)
def test_developed_flow_of_a_thinning_fluid_passes_unchanged(tmp_path, y, bottom, axisymmetric):
    result = solve(
        tmp_path,
        meshing.rectangle(4, 16 * (y[1] - y[0]), x=(0, 2), y=y),
        mesh={"axisymmetric": axisymmetric},
        fluid=THINNING,
        boundary=duct(bottom=bottom),
        monitor={
            "flow": {"type": "integral", "boundary": "right", "expression": "u_x"},
            "area": {"type": "integral", "boundary": "right", "expression": 1},
        },
    )
    assert result.monitors["flow"] == pytest.approx(result.monitors["area"], rel=1e-7)
    newtonian_peak = 2 if axisymmetric and y[0] == 0 else 1.5
    entering, leaving = (result.sample_line([x, y[0]], [x, y[1]], 21) for x in (0, 2))
    assert entering["u_x"].max() < newtonian_peak - 0.03
    for name, share in {"u_x": 1e-3, "T_xy": 1e-2, "T_xx": 1e-2}.items():
        size = np.abs(entering[name]).max()
        assert leaving[name] == pytest.approx(entering[name], abs=share * size)


def test_pressure_drives_a_thinning_fluid(tmp_path):
    # With no solvent, τ = -2y and the shear rate is τ (1 + 2 ε λ² τ²).
    result = solve(
        tmp_path,
        meshing.rectangle(4, 12, x=(0, 2)),
        fluid=fluid(mode("ptt-linear", 1, 0.5, epsilon=0.25), solvent_viscosity=0),
        boundary=duct({"type": "inflow", "pressure": 4}),
    )
    x, y = result.points.T
    assert result.field("u_x") == pytest.approx(1 - y**2 + (1 - y**4) / 4, abs=2e-3)
    assert result.field("p") == pytest.approx(4 - 2 * x, abs=2e-2)


@pytest.mark.parametrize("axisymmetric", [False, True])
@pytest.mark.parametrize("driven", [False, True])
def test_forces_on_boundaries_that_share_nodes(tmp_path, axisymmetric, driven):
    gradient, area = (8, np.pi) if axisymmetric else (3, 1)
    monitors = {f"{side}_{axis}": force(side, axis) for side in duct() for axis in "xy"}
    monitors["traction"] = force("top", method="traction")
    monitors["number"] = force("4")
    monitors["all"] = force(list(duct()))
    found = solve(
        tmp_path,
        meshing.rectangle(3, 2, x=(0, 2)),
        mesh={"axisymmetric": axisymmetric},
        fluid=fluid(solvent_viscosity=1),
        boundary=duct({"type": "inflow", "pressure": 2 * gradient} if driven else ENTRY),
        monitor=monitors,
    ).monitors
    drag = 2 * gradient * area
    expected = {
        "top_x": drag,
        "traction": drag,
        "number": drag,
        "left_x": -drag,
        "right_x": 0,
        "bottom_x": 0,
        "all": 0,
    }
    if not axisymmetric:
        expected |= {"top_y": 6, "bottom_y": -6, "left_y": -1.5, "right_y": 1.5}
    assert {name: found[name][0] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_torque_on_a_turning_cylinder(tmp_path):
    # A quarter of circular Couette flow, u = (4/r - r)/3, with the exact velocity on the cuts.
    spin = "(4 / (x^2 + y^2) - 1) / 3"
    turning = {"type": "inflow", "velocity": [f"-y * {spin}", f"x * {spin}"]}
    found = solve(
        tmp_path,
        meshing.sector(8, 12),
        fluid=fluid(solvent_viscosity=1),
        boundary={"inner": turning | WALL, "outer": WALL, "start": turning, "end": turning},
        monitor={side: {"type": "torque", "boundary": side} for side in ("inner", "outer")},
    ).monitors
    assert [found["inner"][0], found["outer"][0]] == pytest.approx(
        [-4 * np.pi / 3, 4 * np.pi / 3], rel=2e-3
    )


def test_two_half_modes_equal_one(tmp_path):
    halves = through_a_throat(tmp_path, fluid(mode(viscosity=0.25), mode(viscosity=0.25)))
    assert_same_flow(halves, through_a_throat(tmp_path, fluid(mode())))


def test_mixed_models_add_their_stresses(tmp_path):
    modes = mode("fene-p", 2, 0.5, max_extension_squared=10), mode("giesekus", 1, 2, alpha=0.3)
    found = solve(
        tmp_path,
        meshing.rectangle(2, 2),
        fluid=fluid(*modes),
        boundary=PERIODIC | {"bottom": WALL, "top": {"type": "wall", "velocity": [3, 0]}},
        monitor={"drag": force("bottom"), "T_xy": point("T_xy", 0.3, 0.6)},
    ).monitors
    polymer = 2 * relative_viscosity(models.FeneP(10), 1.5) + relative_viscosity(
        models.Giesekus(0.3), 6
    )
    assert (found["T_xy"][0], found["drag"][0]) == pytest.approx((3 * polymer, 3 * polymer + 1.5))


def test_a_model_from_python(tmp_path, monkeypatch):
    monkeypatch.setitem(models.MODELS, "mine", None)  # so that the name is taken out again

    class Mine(hpcsolver.Model):
        name = "mine"
        breaking: float

        def relaxation(self, conformation):
            stretch = conformation - np.eye(3)
            return stretch + self.breaking * np.trace(stretch) * stretch

    mine = through_a_throat(tmp_path, fluid(mode("mine", breaking=0.2)))
    assert_same_flow(mine, through_a_throat(tmp_path, fluid(mode("ptt-linear", epsilon=0.2))))
