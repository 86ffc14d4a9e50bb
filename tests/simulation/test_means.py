"""The monitors `mean` and `flow-rate`, against Poiseuille's flow, and sizes between the nodes."""

import numpy as np
import pytest
from small_jobs import WALL, duct, fluid, point

import hpcsolver

CHANNEL = {  # u = 1.5 U (1 - y²), or 2 U (1 - y²) round the axis
    "parameters": {"U": 1, "a": 0.3, "n_x": 7},
    "mesh": {"builtin": "rectangle", "parameters": {"along": 4, "across": 4}},
    "fluid": fluid(density=1, solvent_viscosity=1),
    "boundary": duct({"type": "inflow", "mean_velocity": "U"}),
}


def mean(expression, **more):
    return {"type": "mean", "expression": expression} | more


def flow_rate(boundary, **more):
    return {"type": "flow-rate", "boundary": boundary} | more


PLANAR = {  # each with its value, and its derivatives by U and by a
    "volume": (mean("u_x"), 1, 1, 0),
    "pressure": (mean("p", boundary="left"), 3, 3, 0),
    "cup": (mean("u_x", boundary="right", weight="flow"), 1.2, 1.2, 0),
    "entering": (mean("y", boundary="left", weight="flow"), 3 / 8, 0, 0),
    "core": (mean("u_x", where="y < a"), 1.455, 1.455, -0.3),
    "in": (flow_rate("left"), -1, -1, 0),
    "share": (flow_rate("right", where="y < a"), 0.4365, 0.4365, 1.365),
    "either": (flow_rate("right", where="(y < a) + (y < 0.2)", scale=2), 0.873, 0.873, 2.73),
}
ROUND = {
    "volume": (mean("u_x"), 1, 1, 0),
    "cup": (mean("u_x", boundary="right", weight="flow"), 4 / 3, 4 / 3, 0),
    "share": (flow_rate("right", where="y < a"), *np.pi * np.array([0.1719, 0.1719, 1.092])),
}


@pytest.mark.parametrize("monitors", [PLANAR, ROUND])
def test_their_values_and_derivatives(tmp_path, monitors):
    job = CHANNEL | {"monitor": {name: entry[0] for name, entry in monitors.items()}}
    changes = {"sensitivity.parameters": ["U", "a"], "mesh.axisymmetric": monitors is ROUND}
    result = hpcsolver.run(job, tmp_path, overrides=changes)
    for name, (_, *exact) in monitors.items():
        found = [result.monitors[name], *(result.sensitivities[f"d{name}/d{p}"] for p in "Ua")]
        assert np.ravel(found) == pytest.approx(exact, abs=1e-6), name


def test_adapting_to_both_meets_the_tolerance(tmp_path):
    """The force drives u = cos(πy/2)."""
    changes = {
        "mesh.parameters": {"along": 2, "across": 2},
        "fluid.body_force": ["pi^2 / 4 * cos(pi * y / 2)", 0],
        "boundary.left": {"type": "inflow", "velocity": ["cos(pi * y / 2)", 0]},
        "monitor.cup": mean("u_x", boundary="right", weight="flow"),
        "monitor.share": flow_rate("right", where="y < a"),
        "adapt": {"monitor": ["cup", "share"], "tolerance": 1e-4},
    }
    result = hpcsolver.run(CHANNEL, tmp_path, overrides=changes)
    assert result.summary["adaptation"][0]["outcome"] == "refined"
    assert result.monitors["cup"] == pytest.approx([np.pi / 4], rel=1e-4)
    assert result.monitors["share"] == pytest.approx([np.sin(0.15 * np.pi) * 2 / np.pi], rel=1e-4)


def test_a_mean_by_no_net_flow_is_not_a_number(tmp_path):
    both = mean("p", boundary=["left", "right"], weight="flow")
    assert np.isnan(hpcsolver.run(CHANNEL | {"monitor": {"m": both}}, tmp_path).monitors["m"])


@pytest.mark.parametrize(
    ("monitor", "message"),
    [
        (mean("p", weight="flow"), "m.weight: no flow passes"),
        (mean("p", boundary="top", weight="flow"), "m.weight: no flow passes"),
        (mean("p", where="n_y > 0"), "m.where: n_y exists only on a `boundary`"),
        (flow_rate("right", where="y - 0.3"), "m.where: it compares nothing"),
        (flow_rate("right", where="y > 6 * a"), r"m.where: it holds nowhere.*\[0, 1\]"),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, monitor, message):
    with pytest.raises(hpcsolver.InputError, match=message):
        hpcsolver.run(CHANNEL | {"monitor": {"m": monitor}}, tmp_path)


def test_no_size_is_negative_between_the_nodes(tmp_path):
    """Beside the corners of a driven lid, the parabolas through the nodes dip below zero."""
    sizes = ["shear_rate", "principal_stress_difference", "wall_shear_stress"]
    monitors = {name: {"type": "minimum", "expression": name} for name in sizes}
    monitors["root"] = mean("sqrt(wall_shear_stress) * (x < a)")
    monitors["near"] = point("wall_shear_stress", 0.5, 0.8)
    walls = dict.fromkeys(["left", "right", "bottom"], WALL) | {"top": WALL | {"velocity": [1, 0]}}
    result = hpcsolver.run(CHANNEL | {"boundary": walls, "monitor": monitors}, tmp_path)
    assert min(result.monitors.values()) >= 0
    sampled = result.sample(np.random.default_rng(0).random((2000, 2)), sizes)
    assert np.min([*sampled.values()]) >= 0
