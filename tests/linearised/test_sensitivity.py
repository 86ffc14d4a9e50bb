"""[sensitivity]: against closed forms, and against differences of whole runs."""

import meshing
import numpy as np
import pytest
from small_jobs import WALL, duct, fluid, force, mode, point, solve, throat

import hpcsolver

ENTRY = {"type": "inflow", "mean_velocity": "U"}
PRESSURE = {"P": point("p", 0, 0.5)}
POISEUILLE = {
    "parameters": {"mu": 3, "U": 2, "twice": "2 * mu", "idle": 1},
    "fluid": fluid(solvent_viscosity="twice / 2"),
    "boundary": duct(ENTRY),
    "monitor": PRESSURE,
}


def test_a_channel_has_the_derivatives_of_its_closed_form(tmp_path):
    """P = 3 μ U L / H², and a parameter acts through those that are made of it."""
    job = POISEUILLE | {"sweep": {"U": [1, 2]}, "sensitivity": {"parameters": ["mu", "U", "twice"]}}
    result = solve(tmp_path, meshing.rectangle(4, 2, x=(0, 4)), **job)
    lines = (result.directory / "sensitivities.csv").read_text().splitlines()
    assert lines[0] == "U,dP/dmu,dP/dU,dP/dtwice"
    expected = [[1, 2], [12, 24], [36, 36], [6, 12]]
    assert np.array([*result.sensitivities.values()]) == pytest.approx(np.array(expected), rel=1e-7)


MELT = {
    "parameters": {"U": 1, "lam": 0.4, "alpha": 0.2, "mu": 0.7, "slip": 0.05, "k": 2, "hot": 300},
    "fluid": fluid(
        mode("giesekus", "mu", "lam", alpha="alpha"),
        density=1,
        shift={"model": "exponential", "coefficient": 0.05, "reference_temperature": 300},
    ),
    "heat": {"conductivity": "k", "specific_heat": 3},
    "boundary": duct(ENTRY | {"temperature": "hot"})
    | {"top": WALL | {"slip": {"coefficient": "slip"}, "temperature": 295}},
    "monitor": {
        "drag": force("top", scale="1 / U"),
        "stress": point("T_xx", 0.2, 0.5),
        "warmest": {"type": "maximum", "expression": "temperature", "boundary": "right"},
        "shear": {"type": "integral", "expression": "shear_rate"},
    },
    "solver": {"tolerance": 1e-12},
}
PASTE = {
    "parameters": {"U": 1, "n": 0.6},
    "fluid": {"density": 0, "solvent": {"model": "power-law", "consistency": 2, "index": "n"}},
    "boundary": duct(ENTRY),
    "monitor": {"drag": force("top")},
    "solver": {"tolerance": 1e-12},
}


@pytest.mark.parametrize("job", [MELT, PASTE], ids=["melt", "paste"])
def test_derivatives_agree_with_central_differences_of_runs(tmp_path, job):
    values = job["parameters"]
    found = solve(tmp_path, throat(), **job, sensitivity={"parameters": [*values]}).sensitivities
    for name, value in values.items():
        step = 1e-4 * min(value, 10)
        ahead, behind = (
            solve(tmp_path, throat(), **job | {"parameters": values | {name: value + s}}).monitors
            for s in (step, -step)
        )
        for monitor in job["monitor"]:
            difference = (ahead[monitor] - behind[monitor]) / (2 * step)
            assert found[f"d{monitor}/d{name}"] == pytest.approx(difference, rel=1e-5), name


def test_at_the_end_of_its_range_a_parameter_has_a_one_sided_derivative(tmp_path):
    def run(alpha, **tables):
        return solve(
            tmp_path, throat(), parameters={"alpha": alpha, "lam": 0.4, "mu": 0.5}, boundary=duct(),
            fluid=fluid(mode("giesekus", "mu", "lam", alpha="alpha")), monitor={"F": force("top")},
            solver={"tolerance": 1e-12}, **tables,
        )  # fmt: skip

    drags = [run(alpha).monitors["F"][0] for alpha in (0, 1e-5, 2e-5)]
    found = run(0, sensitivity={"parameters": "alpha"}).sensitivities["dF/dalpha"]
    assert found == pytest.approx(np.dot([-1.5, 2, -0.5], drags) / 1e-5, rel=1e-5)


def test_a_resumed_sweep_has_each_row_once_and_a_new_run_leaves_no_old_table(tmp_path):
    grid = meshing.rectangle(4, 2, x=(0, 4)).write(tmp_path / "channel.msh")
    plain = POISEUILLE | {"mesh": {"file": str(grid)}, "sweep": {"U": [1]}}
    job = plain | {"sensitivity": {"parameters": "mu"}}
    hpcsolver.run(job, tmp_path / "out")
    result = hpcsolver.run(job, tmp_path / "out", overrides={"sweep.U": [1, 3]}, resume=True)
    assert result.sensitivities["dP/dmu"] == pytest.approx([12, 36], rel=1e-7)
    assert hpcsolver.run(plain, tmp_path / "out", overwrite=True).sensitivities == {}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensitivity.parameters": "nu"}, "no parameter 'nu'"),
        ({"sensitivity.parameters": "idle"}, "do not use idle"),
        ({"mesh.refine": "twice / 6"}, "mu fixes a number in mesh.refine"),
        ({"time": {"step": 1, "end": 2}}, r"Remove \[time\]"),
        ({"monitor": {}}, "no monitor"),
    ],
)
def test_what_has_no_derivative_is_refused_before_any_solve(tmp_path, changes, message):
    job = POISEUILLE | {"mesh": {"builtin": "rectangle"}, "sensitivity": {"parameters": "mu"}}
    with pytest.raises(hpcsolver.InputError, match=message):
        hpcsolver.run(job, tmp_path / "out", overrides=changes)
    assert not (tmp_path / "out").exists()


def test_names_ignore_letter_case_unless_two_differ_only_so(tmp_path):
    job = POISEUILLE | {"mesh": {"builtin": "rectangle", "parameters": {"along": 2, "across": 2}}}
    job |= {"sweep": {"u": [2]}, "sensitivity": {"parameters": ["MU", "u"]}}
    found = hpcsolver.run(job | {"adapt": {"monitor": "p"}}, tmp_path / "out")
    assert [*found.sensitivities] == ["U", "dP/dmu", "dP/dU"] and [*found.errors] == ["U", "P"]
    with pytest.raises(hpcsolver.InputError, match="no parameter 'MU'"):
        hpcsolver.run(job | {"parameters": job["parameters"] | {"Mu": 1}}, tmp_path / "other")


@pytest.mark.parametrize(
    ("speed", "viscosity", "level", "gain"),
    [(1e-9, 1, 1e5, 0), (1e-3, 1e9, 1e-9, 1e-12), (1e3, 1e-9, 0, 1e-40)],
)
def test_a_closed_form_holds_at_any_size_of_its_parameters(tmp_path, speed, viscosity, level, gain):
    """P = (1 + gain) (3 μ U + level)."""
    values = {"U": speed, "mu": viscosity, "level": level, "gain": gain}
    result = solve(
        tmp_path, meshing.rectangle(2, 2), parameters=values, fluid=fluid(solvent_viscosity="mu"),
        boundary=duct(ENTRY) | {"right": {"type": "outflow", "pressure": "level"}},
        monitor={"P": point("p", 0, 0.5) | {"scale": "1 + gain"}},
        sensitivity={"parameters": [*values]},
    )  # fmt: skip
    exact = [3 * viscosity, 3 * speed, 1, 3 * viscosity * speed + level]
    assert np.ravel([*result.sensitivities.values()]) == pytest.approx(exact, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("name", "small"), [("rho", 1e-9), ("lam", 1e-9), ("mu", 1e-9), ("lam", 0), ("mu", 0)]
)
def test_a_parameter_that_hardly_matters_has_the_slope_of_runs_further_apart(tmp_path, name, small):
    def run(value, **tables):
        return solve(
            tmp_path, throat(), {"keep": True}, boundary=duct(), monitor={"F": force("top")},
            parameters={"rho": 1, "lam": 0.3, "mu": 0.5} | {name: value},
            fluid=fluid(mode("oldroyd-b", "mu", "lam"), density="rho"),
            solver={"tolerance": 1e-12}, **tables,
        )  # fmt: skip

    tiny = run(small, sensitivity={"parameters": name})
    drags = [tiny.monitors["F"][0], *(run(small + h).monitors["F"][0] for h in (1e-5, 2e-5))]
    slope = np.dot([-1.5, 2, -0.5], drags) / 1e-5
    assert tiny.sensitivities[f"dF/d{name}"] == pytest.approx([slope], rel=1e-3)
    assert not any("may be off by" in text and name in text for text in tiny.summary["warnings"])
