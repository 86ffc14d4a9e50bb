"""Axisymmetric flow with swirl, against closed forms."""

from pathlib import Path

import meshing
import numpy as np
import pytest
from small_jobs import PERIODIC, SYMMETRY, WALL, duct, fluid, mode, point, solve

import hpcsolver
from hpcsolver.cli.main import main

SWIRL = {"axisymmetric": True, "swirl": True}
TURNING = WALL | {"velocity": [0, 0, "y"]}


def torque(boundary, **more):
    return {"type": "torque", "boundary": boundary, "component": "x"} | more


def couette(folder, material, inner=TURNING, **tables):
    grid = meshing.rectangle(2, 24, x=(0, 0.25), y=(1, 2))
    boundary = PERIODIC | {"bottom": inner, "top": WALL}
    return solve(folder, grid, SWIRL, **{"fluid": material, "boundary": boundary} | tables)


def test_oldroyd_b_between_cylinders(tmp_path):
    """The velocity is Newtonian, (4/r - r) / 3, so γ̇ = 8 / (3 r²)."""
    monitor = {"inner": torque("bottom"), "outer": torque("top", method="traction")}
    result = couette(tmp_path, fluid(mode(), density=1), monitor=monitor)
    r, expected = result.points[:, 1], 0.25 * 16 * np.pi / 3
    assert result.field("u_z") == pytest.approx((4 / r - r) / 3, abs=1e-4)
    assert result.monitors["inner"] == pytest.approx([-expected], rel=1e-4)
    assert result.monitors["outer"] == pytest.approx([expected], rel=1e-3)
    assert result.field("T_zz") == pytest.approx((8 / 3 / r**2) ** 2, rel=1e-3)
    assert result.field("shear_rate") == pytest.approx(8 / 3 / r**2, rel=5e-3)
    assert not result.summary["warnings"]


def test_a_power_law_slips_and_heats_between_cylinders(tmp_path):
    """With τ = τ₁/r² and γ̇ = τ², the inner wall's speed is τ₁² (1 - 1/16) / 4 + c τ₁.

    All of the work in the fluid leaves through the outer wall.
    """
    inner = WALL | {"velocity": [0, 0, 15 / 16 + 0.2], "slip": {"coefficient": 0.1}}
    result = couette(
        tmp_path,
        {"density": 1, "solvent": {"model": "power-law", "consistency": 1, "index": 0.5}},
        heat={"conductivity": 1, "specific_heat": 1},
        boundary=PERIODIC | {"bottom": inner, "top": WALL | {"temperature": 0}},
        monitor={"torque": torque("bottom"), "flux": point("heat_flux", 0.1, 2)},
    )
    assert result.monitors["torque"] == pytest.approx([-np.pi], rel=1e-3)
    assert result.monitors["flux"] == pytest.approx([-15 / 16], rel=2e-3)


def test_a_fluid_spins_up_to_a_rigid_body(tmp_path):
    grid = meshing.rectangle(2, 6, x=(0, 0.4))
    result = solve(
        tmp_path,
        grid,
        SWIRL,
        fluid=fluid(density=2, solvent_viscosity=1),
        boundary=PERIODIC | {"bottom": SYMMETRY, "top": TURNING},
        time={"step": 0.025, "end": 1},
        monitor={"lag": point("u_z", 0.2, 0.5)},
    )
    lag = 0.5 - result.monitors["lag"]
    first_zero_of_j1 = 3.8317060
    assert np.log(lag[23] / lag[-1]) / 0.4 == pytest.approx(first_zero_of_j1**2 / 2, rel=1e-3)
    assert np.ptp(result.field("p")) == pytest.approx(1, rel=5e-3)  # ρ Ω² R² / 2


def test_a_turning_pipe_lets_a_swirling_flow_pass(tmp_path):
    entry = {"type": "inflow", "velocity": ["1 - y^2", 0, "y"]}
    boundary = duct(entry) | {"top": TURNING}
    result = solve(tmp_path, meshing.rectangle(3, 4), SWIRL, fluid=fluid(), boundary=boundary)
    assert result.field("u_z") == pytest.approx(result.points[:, 1], abs=1e-8)


@pytest.mark.parametrize("refine", [0, 1])
def test_cone_and_plate_measure_what_the_rheometer_computes(tmp_path, refine):
    job = Path(__file__).parents[2] / "jobs/cone-plate/job.toml"
    result = hpcsolver.run(job, tmp_path / "out", overrides=[f"mesh.refine={refine}"])
    assert not result.summary["warnings"]  # though the cells' volumes span six decades
    measured = result.monitors
    assert main(["rheometer", str(job), "--rates", "0.1", "10", "--output", str(tmp_path)]) == 0
    table = np.genfromtxt(tmp_path / "steady_shear.csv", delimiter=",", names=True)[::10]
    assert measured["viscosity"] == pytest.approx(table["viscosity"], rel=0.01)
    assert measured["thrust"] - measured["outside"] == pytest.approx(table["N1"], rel=0.01)
