"""Derivatives by the parameters of a drawing, against closed forms and whole runs."""

import numpy as np
import pytest
from drawings import DUCT, PIPE, drawn
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, mode, point

import hpcsolver
from hpcsolver.linear.solver import LinearSolver

PRESSURE = {"type": "mean", "boundary": "inlet", "expression": "p"}
SIDES = {"outlet": OUTFLOW, "wall": WALL, "axis": SYMMETRY}
FED = SIDES | {"inlet": {"type": "inflow", "flow_rate": 1}}
WATER = {"density": 0, "solvent_viscosity": 1}


def derivatives(folder, **job):
    job["sensitivity"] = {"parameters": [*job["parameters"]]}
    result = hpcsolver.run(job, folder / "out", overwrite=True)
    assert not [text for text in result.summary["warnings"] if "/d" in text or "deriv" in text]
    return {name: column[-1] for name, column in (result.monitors | result.sensitivities).items()}


@pytest.mark.parametrize("order", [2, 3])
def test_a_power_law_in_a_pipe_in_si_units(tmp_path, order):
    """Δp = 2 K L / R ((3n + 1) Q / (n π R³))ⁿ"""
    radius, length, n, flow_rate = 1.5, 6, 0.5, 1e-7
    handed = {"entry": "R", "gap": "R", "length": "L", "size": 0.12 * (order - 1)}
    found = derivatives(
        tmp_path,
        parameters={"R": radius, "L": length},
        mesh=drawn(tmp_path, DUCT, handed, scale=1e-3, axisymmetric=True, order=order),
        fluid={"density": 0, "solvent": {"model": "power-law", "consistency": 8e3, "index": n}},
        boundary=SIDES | {"inlet": {"type": "inflow", "flow_rate": flow_rate}},
        monitor={"P": PRESSURE},
    )
    rate = (3 * n + 1) * flow_rate / (n * np.pi * (radius * 1e-3) ** 3)
    drop = 2 * 8e3 * length / radius * rate**n
    assert found["dP/dR"] == pytest.approx(-(3 * n + 1) * drop / radius, rel=1e-4)
    assert found["dP/dL"] == pytest.approx(drop / length, rel=1e-4)


def test_a_tapered_slit(tmp_path):
    """Creeping flow in a wedge of half-angle α has p = -2 μ Q / (r² (sin 2α - 2α cos 2α)) on its
    axis, for a whole flow rate Q (Jeffery and Hamel)."""

    def drop(entry, gap, length=20):
        slope = (entry - gap) / length
        angle, (far, near) = 2 * np.arctan(slope), entry / slope - np.array([6, 14])
        return 4 / (np.sin(angle) - angle * np.cos(angle)) * (near**-2 - far**-2)

    found = derivatives(
        tmp_path,
        parameters={"entry": 1.5, "gap": 0.5},
        mesh=drawn(tmp_path, DUCT, {"entry": "entry", "gap": "gap", "length": 20}, order=3),
        fluid=WATER,
        boundary=FED,
        monitor={"a": point("p", 6, 0), "b": point("p", 14, 0)},
    )
    for name, step in {"entry": [1e-5, 0], "gap": [0, 1e-5]}.items():
        exact = (drop(*np.add([1.5, 0.5], step)) - drop(*np.subtract([1.5, 0.5], step))) / 2e-5
        assert found[f"da/d{name}"] - found[f"db/d{name}"] == pytest.approx(exact, rel=1e-4)


def test_a_curved_face_in_3d_and_the_scale(tmp_path):
    """Δp = 8 μ L Q / (π R⁴), and a quarter of the pipe has Q = 1."""
    mirror = {"type": "symmetry", "where": "abs(y * z) < 1e-9"}
    found = derivatives(
        tmp_path,
        parameters={"radius": 1, "length": 2, "zoom": 1},
        mesh=drawn(tmp_path, PIPE, ["radius", "length"], scale="zoom"),
        fluid=WATER,
        boundary={
            "inlet": {"type": "inflow", "flow_rate": 1, "where": "x < 1e-9"},
            "outlet": OUTFLOW | {"where": "x > 1.9999"},
            "mirror": mirror,
            "wall": WALL | {"where": "rest"},
        },
        monitor={"P": PRESSURE, "V": {"type": "integral", "expression": 1}},
    )
    assert found["dV/dradius"] == pytest.approx(np.pi, rel=1e-4)
    slopes = [found[f"dP/d{name}"] for name in ("radius", "length", "zoom")]
    assert slopes == pytest.approx(64 / np.pi * np.array([-4, 1 / 2, -3]), rel=2e-3)


def test_a_point_that_follows_the_wall(tmp_path):
    """The speed halfway to the wall of a slit is 9 Q / 8 H."""
    found = derivatives(
        tmp_path,
        parameters={"H": 0.8},
        mesh=drawn(tmp_path, DUCT, {"entry": "H", "gap": "H", "length": 2}),
        fluid=WATER,
        boundary=FED,
        monitor={"u": point("u_x", 1, "H / 2")},
    )
    assert found["du/dH"] == pytest.approx(-9 / 8 / 0.8**2, rel=1e-6)


def test_one_adjoint_solve_serves_many_parameters(tmp_path, monkeypatch):
    """Δp = 3 μ L Q / H³"""
    solves, solve = [], LinearSolver.solve
    monkeypatch.setattr(
        LinearSolver, "solve", lambda *a: solves.append(a[1].is_transposed) or solve(*a)
    )
    found = derivatives(
        tmp_path,
        parameters={"H": 0.5, "L": 2, "mu": 3, "Q": 5, "outside": 0},
        mesh=drawn(tmp_path, DUCT, {"entry": "H", "gap": "H", "length": "L"}),
        fluid=WATER | {"solvent_viscosity": "mu"},
        boundary=SIDES
        | {
            "inlet": {"type": "inflow", "flow_rate": "Q"},
            "outlet": OUTFLOW | {"pressure": "outside"},
        },
        monitor={"P": PRESSURE},
    )
    slopes = [found[f"dP/d{name}"] for name in ("H", "L", "mu", "Q", "outside")]
    assert slopes == pytest.approx([-4320, 360, 240, 144, 1], rel=1e-6)
    assert sum(solves) == 1


def test_a_hot_elastic_extrudate_against_whole_runs(tmp_path):
    """The script's own cells are the same for each gap, so the difference has no noise."""
    script = DUCT + "Transfinite Curve{1, 3} = 9; Transfinite Curve{2, 4} = 5;\n"
    script += "Transfinite Surface{1};\n"
    extrudate = {"boundary": "outlet", "length": 4, "lip_size": 1, "first_layer": 0.1}
    shift = {"model": "exponential", "coefficient": 0.02, "reference_temperature": 400}
    job = {
        "parameters": {"gap": 0.8},
        "mesh": drawn(tmp_path, script, {"gap": "gap", "length": 3}, extrudate=extrudate),
        "fluid": fluid(mode("giesekus", 0.8, 0.3, alpha=0.2), density=0.01, shift=shift),
        "heat": {"conductivity": 0.2, "specific_heat": 100},
        "boundary": {
            "inlet": FED["inlet"] | {"temperature": 400},
            "wall": WALL | {"temperature": 390},
            "axis": SYMMETRY,
            "surface": {"type": "free-surface", "surface_tension": 0.1},
            "end": OUTFLOW,
        },
        "monitor": {
            "P": PRESSURE,
            "size": {"type": "maximum", "boundary": "end", "expression": "y"},
            "warmth": {"type": "mean", "boundary": "end", "expression": "temperature"},
        },
    }
    found = derivatives(tmp_path, **job)
    less, more = (
        hpcsolver.run(job, tmp_path / str(gap), overrides={"parameters.gap": gap}).monitors
        for gap in (0.799, 0.801)
    )
    for name in job["monitor"]:
        assert found[f"d{name}/dgap"] == pytest.approx((more[name] - less[name]) / 0.002, rel=5e-3)


def test_a_parameter_that_changes_the_topology_is_refused(tmp_path):
    script = DUCT + "If (gap > 1)\n  Point(9) = {1, 0.5, 0}; Point{9} In Surface{1};\nEndIf\n"
    with pytest.raises(hpcsolver.InputError, match="as gap passes 1, the drawing's topology"):
        derivatives(
            tmp_path,
            parameters={"gap": 1},
            mesh=drawn(tmp_path, script, ["gap"]),
            fluid=WATER,
            boundary=FED,
            monitor={"P": PRESSURE},
        )
