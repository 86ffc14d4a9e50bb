"""Fluids that meet at an interface."""

from pathlib import Path

import layers
import meshing
import numpy as np
import pytest
from disturbed import eigenvalues
from layers import INTERFACE, power_law
from small_jobs import (
    OUTFLOW,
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
from hpcsolver import ConvergenceError, InputError


def test_the_closed_form_of_two_layers_has_the_published_values():
    found = layers.developed([(10, 1), (1, 1)], (0.5, 0.5))
    assert found == pytest.approx((0.6119627, 50.01553), rel=1e-6)


@pytest.mark.parametrize("round_", [False, True])
@pytest.mark.parametrize("laws", [[(10, 1), (1, 1)], [(10, 0.5), (2, 0.7)]])
def test_two_layers_develop(tmp_path, laws, round_):
    job = layers.joining(
        *(power_law(*law) for law in laws), round_=round_, cells=(96, 20), length=20
    )
    found = solve(tmp_path, **job).monitors
    gradient = (found["before"][0] - found["after"][0]) / 4
    assert (found["height"][0], gradient) == pytest.approx(
        layers.developed(laws, (0.5, 0.5), round_), rel=1e-4
    )


def test_two_regions_of_one_elastic_fluid_flow_as_one(tmp_path):
    melt = fluid(mode("giesekus", alpha=0.1, relaxation_time=0.5))
    grid = meshing.rectangle(32, 8, x=(-4, 4))
    grid = (
        layers.layered(grid)
        .named(second="left")
        .mapped(lambda p: p * (1 - [0, 0.3] * np.exp(-(p[:, :1] ** 2))))
    )
    entry = {"type": "inflow", "velocity": ["1.5 * (1 - y^2)", 0]}
    monitor = {
        "p": point("p", -3, 0.8),
        "stress": {"type": "mean", "expression": "T_xx"},
        "F": force("top"),
    }
    two = solve(
        tmp_path, grid, fluid=melt, region={"upper": {"fluid": melt}}, monitor=monitor,
        boundary=duct(entry) | {"between": INTERFACE},
    )  # fmt: skip
    one = solve(tmp_path, grid, fluid=melt, boundary=duct(entry), monitor=monitor)
    for name in monitor:
        assert two.monitors[name] == pytest.approx(one.monitors[name], rel=1e-3)


SLIDING = {"type": "wall", "velocity": [1, 0]}
THICK, THIN = (fluid(density=1, solvent_viscosity=mu) for mu in (0.1, 0.05))
PUSHED = {"body_force": [1, 0]}


@pytest.mark.parametrize(
    ("lower", "upper", "top", "exact"),
    [
        (THICK, THIN, SLIDING, 0.00711643 + 0.41756116j),
        (THICK | PUSHED, THIN | PUSHED, WALL, 0.04791725 + 2.73681027j),
        (
            fluid(mode(relaxation_time=2)),
            fluid(solvent_viscosity=1),
            SLIDING,
            0.03782697 + 0.5783446j,
        ),
    ],
)
def test_waves_on_an_interface(tmp_path, lower, upper, top, exact):
    """The values are from a Chebyshev code."""
    grid = meshing.rectangle(16, 10, x=(0, np.pi))
    result = solve(
        tmp_path, grid.with_region("upper", lambda p: p[:, 1] > 0.3, "between"),
        fluid=lower, region={"upper": {"fluid": upper}},
        stability={"count": 1, "near": [0.05, round(exact.imag, 1)]},
        boundary=PERIODIC | {"bottom": WALL, "top": top, "between": INTERFACE},
    )  # fmt: skip
    found = min(eigenvalues(result), key=lambda value: abs(value - exact))
    assert (found.real, found.imag) == pytest.approx((exact.real, exact.imag), rel=5e-3)


def test_an_inflow_with_a_flow_rate_cannot_span_two_fluids(tmp_path):
    job = layers.joining(power_law(1), power_law(2), cells=(4, 2))
    job["grid"] = job["grid"].named(second="left")
    del job["boundary"]["second"]
    with pytest.raises(InputError, match=r"spans two fluids.*an inflow of its own"):
        solve(tmp_path, **job)


def test_two_fluids_cannot_touch_without_an_interface(tmp_path):
    job = layers.joining(power_law(1), power_law(2), cells=(4, 2))
    del job["boundary"]["between"], job["monitor"]
    with pytest.raises(InputError, match='type = "interface"'):
        solve(tmp_path, **job)


def test_a_layer_that_thins_to_nothing_is_named_with_its_place(tmp_path):
    job = layers.joining(power_law(1), power_law(1), (1, -1e-3), cells=(8, 4))
    with pytest.raises(ConvergenceError, match=r"thin to nothing.*\(\d"):
        solve(tmp_path, **job)


def test_side_by_side_melts_keep_their_shares_into_the_air(tmp_path):
    """In 3D, where their interface slides along the walls and meets the free surface."""
    job = layers.joining(power_law(1), power_law(2), (0.25, 0.25))
    del job["boundary"]["right"]
    job["boundary"] |= {"back": SYMMETRY, "front": WALL, "surface": {"type": "free-surface"}}
    job["boundary"]["end"] = OUTFLOW | {"guided": True}
    job["grid"] = layers.layered(meshing.box(3, 4, 2, x=(0, 2), z=(0, 0.5)))
    job["mesh"] = {
        "extrudate": {"boundary": "right", "length": 2, "first_layer": 0.3, "lip_size": 0.3}
    }
    areas = {"type": "integral", "boundary": "end", "expression": 1}
    job["monitor"] = {"whole": areas, "upper": areas | {"region": "upper"}}
    found = solve(tmp_path, **job).monitors
    assert found["upper"] / found["whole"] == pytest.approx(0.5, rel=0.01)


def test_a_drop_that_is_carried_along_keeps_laplaces_pressure_on_new_meshes(tmp_path):
    sizes = {"behind": 3, "ahead": 5, "width": 3, "near": 0.3, "far": 1}
    inside = {"type": "mean", "region": "drop"}
    job = {
        "mesh": {
            "file": Path(__file__).parents[2] / "benchmarks/accuracy/drop_in_box.geo",
            "parameters": sizes,
        },
        "fluid": power_law(1),
        "region": {"drop": {"fluid": power_law(1)}},
        "boundary": {"mirror": SYMMETRY, "side": WALL | {"velocity": [1, 0]}}
        | {
            "ends": {"type": "inflow", "velocity": [1, 0]},
            "between": INTERFACE | {"surface_tension": 2},
        },
        "time": {"step": 0.25, "end": 2.5},
        "monitor": {"x": inside | {"expression": "x"}, "p": inside | {"expression": "p"}}
        | {"outside": point("p", -2, 2)},
    }
    result = hpcsolver.run(job, tmp_path / "out")
    found = result.monitors
    assert result.summary["balances"][-1]["mesh"] > 0
    assert found["x"] == pytest.approx(found["t"], rel=5e-3)
    assert found["p"] - found["outside"] == pytest.approx(2, rel=5e-3)


def test_the_log_names_the_regions_that_share_a_fluid(tmp_path, capsys):
    solve(
        tmp_path,
        throat().with_region("steel", lambda p: p[:, 0] > 0),
        fluid=fluid(),
        boundary=duct(),
    )
    assert "'fluid', 'steel' all hold [fluid]" in capsys.readouterr().out
