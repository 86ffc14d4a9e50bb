"""Temperatures stay within their bounds, and the heat through the walls closes the balance."""

import meshing
import numpy as np
import pytest
from scipy.special import gamma
from small_jobs import ENTRY, OUTFLOW, SYMMETRY, WALL, duct, fluid, point, solve

import hpcsolver

NEWTONIAN = fluid(density=1, solvent_viscosity=1)
EXTREMES = {end: {"type": end, "expression": "temperature"} for end in ("minimum", "maximum")}


def integral(expression, *boundary):
    return {"type": "integral", "expression": expression, "boundary": list(boundary)}


def channel(folder, conductivity, entry=300, wall=400, grid=None, heat=(), **tables):
    """Fluid enters a channel at a mean speed of 1, between walls at another temperature."""
    walls = dict.fromkeys(["top", "bottom"], WALL | {"temperature": wall})
    left = {"type": "inflow", "pressure": 48, "temperature": entry}
    monitor = EXTREMES | {
        "walls": integral("heat_flux", "top", "bottom"),
        "carried": integral(f"(temperature - {entry}) * u_x", "right"),
    }
    return solve(
        folder,
        grid or meshing.rectangle(16, 8, x=(0, 2)),
        fluid=NEWTONIAN,
        heat={"conductivity": conductivity, "specific_heat": 1, "dissipation": False} | dict(heat),
        boundary=walls | {"left": left, "right": OUTFLOW | {"pressure": 24}},
        monitor=monitor,
        **tables,
    )


def assert_within(result, low, high, margin):
    assert result.monitors["minimum"].min() > low - margin
    assert result.monitors["maximum"].max() < high + margin


def test_hot_walls_leave_no_fluid_colder_than_it_entered(tmp_path):
    """Lévêque's layer takes up 3 k Δθ (γ̇ L² / 9k)^(1/3) / (2 Γ(4/3)) from each wall."""
    result = channel(tmp_path, 1e-3)
    assert_within(result, 300, 400, 0.15)
    both = 3 * 1e-3 * 100 * (6 * 2**2 / 9e-3) ** (1 / 3) / gamma(4 / 3)
    (balance,) = result.summary["balances"]
    assert balance["heat_carried"] == pytest.approx(both, rel=0.06)
    assert balance["heat_carried"] == pytest.approx(result.monitors["carried"][0], rel=1e-6)
    assert balance["heat_supplied"] == pytest.approx(result.monitors["walls"][0], rel=1e-6)
    assert result.monitors["walls"] == pytest.approx(result.monitors["carried"], rel=0.03)
    assert balance["heat_error"] < 1e-5 and not result.summary["warnings"]


@pytest.mark.parametrize("order", [2, 3])
def test_a_layer_that_no_cell_resolves_is_bounded_and_balanced_and_warned_of(tmp_path, order):
    grid = meshing.rectangle(6, 6, x=(0, 2))
    result = channel(tmp_path, 1e-6, grid=grid, mesh={"order": order})
    assert_within(result, 300, 400, 0.15)
    assert result.monitors["walls"] == pytest.approx(result.monitors["carried"], rel=2e-3)
    (warning,) = result.summary["warnings"]
    assert "thinner than its cells" in warning


def test_a_little_dissipation_lifts_the_upper_bound_by_as_little(tmp_path):
    """The work of the pressure, 24, would warm all of the fluid by 0.024."""
    heat = {"specific_heat": 1000, "dissipation": True}
    assert_within(channel(tmp_path, 0.1, entry=500, heat=heat), 400, 500, 0.5)


def test_a_front_stays_within_its_bounds_in_time(tmp_path):
    tables = {"initial": {"temperature": 300}, "time": {"step": 0.1, "end": 0.5}}
    result = channel(tmp_path, 1e-3, 400, 300, meshing.rectangle(8, 4, x=(0, 2)), **tables)
    assert_within(result, 300, 400, 0.6)
    assert max(balance["heat_error"] for balance in result.summary["balances"]) < 1e-4


def test_a_front_keeps_its_bounds_under_a_ramp_and_a_little_dissipation(tmp_path):
    tables = {"initial": {"temperature": 300}, "time": {"step": 0.05, "end": 0.4}}
    heat, grid = {"specific_heat": 1000, "dissipation": True}, meshing.rectangle(8, 4, x=(0, 2))
    result = channel(tmp_path, 0.1, "300 + 100 * min(10 * t, 1)", 300, grid, heat, **tables)
    assert_within(result, 300, 400, 1)


def test_a_wall_whose_temperature_jumps_along_it(tmp_path):
    result = channel(tmp_path, 0.1, wall="300 + 100 * (x > 0.8)")
    assert_within(result, 300, 400, 0.15)


def test_a_melt_in_a_thin_die_of_coarse_tetrahedra_carries_off_the_work_and_the_heat(tmp_path):
    def narrowing(points):
        x, y, z = points.T
        return np.column_stack([0.04 * x, 0.02 * y, z * 0.004 * (1 - 0.8 * np.minimum(2 * x, 1))])

    melt = {"model": "carreau-yasuda", "viscosity": 4150, "time_constant": 1, "index": 0.4}
    shift = {"model": "arrhenius", "activation_energy": 48000, "reference_temperature": 463.15}
    hot, entry = WALL | {"temperature": 473.15}, {"type": "inflow", "flow_rate": 1e-6}
    result = solve(
        tmp_path,
        meshing.box(6, 2, 1).mapped(narrowing),
        {"keep": True},
        fluid={"density": 780, "solvent": melt, "shift": shift},
        heat={"conductivity": 0.25, "specific_heat": 2500},
        boundary={"left": entry | {"temperature": 463.15}, "right": OUTFLOW}
        | {"top": hot, "front": hot, "bottom": SYMMETRY, "back": SYMMETRY},
        monitor=EXTREMES
        | {
            "work": integral("p * u_x", "left"),
            "walls": integral("heat_flux", "top", "front"),
            "carried": integral("780 * 2500 * (temperature - 463.15) * u_x", "right"),
        },
    )
    found = result.monitors
    assert found["minimum"] > 463.15 - 0.03
    assert found["work"] + found["walls"] == pytest.approx(found["carried"], rel=0.02)


def test_each_wall_has_its_own_heat_beside_walls_of_other_kinds(tmp_path):
    """2 enters at the bottom. All of it leaves by the left wall and the top, and none elsewhere."""
    boundary = {
        "bottom": WALL | {"heat_flux": 2},
        "left": WALL | {"temperature": 300},
        "top": WALL | {"heat_transfer": 3, "ambient_temperature": 300},
        "right": WALL,
    }
    monitor = {name: integral("heat_flux", name) for name in boundary}
    monitor["lost"] = integral("3 * (300 - temperature)", "top")
    heat = {"conductivity": 1, "specific_heat": 1}
    result = solve(
        tmp_path,
        meshing.rectangle(3, 3),
        fluid=NEWTONIAN,
        heat=heat,
        boundary=boundary,
        monitor=monitor,
    )
    found = {name: column[0] for name, column in result.monitors.items()}
    expected = [2, -2 - found["lost"], found["lost"], 0]
    assert [found[name] for name in boundary] == pytest.approx(expected, abs=1e-7)


def test_heat_with_no_way_out_has_no_steady_state(tmp_path):
    cooled = WALL | {"heat_transfer": "h", "ambient_temperature": 300}
    with pytest.raises(hpcsolver.ConvergenceError, match="no steady state: the field temperature"):
        solve(
            tmp_path,
            meshing.rectangle(4, 4),
            fluid=NEWTONIAN,
            heat={"conductivity": 1, "specific_heat": 1},
            boundary={
                "left": cooled,
                "right": WALL | {"heat_flux": 1},
                "top": WALL,
                "bottom": WALL,
            },
            sweep={"h": [1e-4, 1, 0]},
            monitor={"middle": point("temperature", 0.5, 0.5)},
        )
    result = hpcsolver.open_result(tmp_path / "run0")
    assert result.monitors["middle"] == pytest.approx([10300.5, 301.5])
    assert "no steady state" in result.summary["warnings"][0]


def test_the_heat_of_a_bounded_layer_has_the_derivative_of_a_linear_problem(tmp_path):
    """It is in proportion to the difference of the temperatures, which also moves a bound."""
    tables = {"parameters": {"hot": 400}, "sensitivity": {"parameters": ["hot"]}}
    result = channel(tmp_path, 1e-3, wall="hot", grid=meshing.rectangle(8, 4, x=(0, 2)), **tables)
    (slope,) = (column for name, column in result.sensitivities.items() if "walls" in name)
    assert slope == pytest.approx(result.monitors["walls"] / 100, rel=1e-3)


def heated_plug(folder, grid, entry, top):
    """Fluid passes at the speed 1 with no friction, and conducts as well as it carries."""
    left = {"type": "inflow", "velocity": [1, 0], "temperature": entry}
    return solve(
        folder,
        grid,
        fluid=NEWTONIAN,
        heat={"conductivity": 1, "specific_heat": 1, "dissipation": False},
        boundary={"left": left, "right": OUTFLOW, "bottom": SYMMETRY, "top": top},
        monitor={"leaving": integral("temperature - 300", "right")},
    )


def test_the_heat_that_an_inflow_conducts_closes_the_balance_on_coarse_cells(tmp_path):
    """The mean temperature obeys θ' = θ'' + 1, so 1 - e^-2 of the wall's 2 returns upstream."""
    top = {"type": "slip", "heat_flux": 1}
    result = heated_plug(tmp_path, meshing.rectangle(3, 1, x=(0, 2)), 300, top)
    (balance,) = result.summary["balances"]
    assert balance["heat_conducted"] == pytest.approx(np.exp(-2) - 1, rel=0.01)
    assert balance["heat_error"] < 1e-6


def test_a_profile_that_peaks_between_the_nodes_of_an_inflow_makes_no_heat(tmp_path):
    """Between insulated walls, the mean temperature is the same in every section."""
    grid = meshing.rectangle(4, 3, x=(0, 2))
    result = heated_plug(tmp_path, grid, "300 + 10 * y * (1.1 - y)", SYMMETRY)
    assert result.monitors["leaving"] == pytest.approx(5.5 - 10 / 3, rel=0.01)


def test_a_thin_layer_under_a_given_flux_is_warned_of_and_judged_by_its_own_range(tmp_path):
    """Lévêque's wall is 1.536 (q / k) (k x / γ̇)^(1/3) warmer, which no cell here can show."""
    boundary = duct(ENTRY | {"temperature": 300}) | {"top": WALL | {"heat_flux": "30 * (x > 0.8)"}}
    heat = {"conductivity": 1e-5, "specific_heat": 1, "dissipation": False}
    grid = meshing.rectangle(8, 4, x=(0, 2))
    result = solve(tmp_path, grid, fluid=NEWTONIAN, heat=heat, boundary=boundary, monitor=EXTREMES)
    assert result.monitors["maximum"] < 0.5 * 1.536 * 3e6 * (1e-5 * 1.2 / 3) ** (1 / 3)
    (warning,) = result.summary["warnings"]
    assert "thinner than its cells" in warning and "passes its bounds" not in warning
