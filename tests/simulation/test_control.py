"""[control]: parameters that are found from monitors."""

import meshing
import numpy as np
import pytest
from small_jobs import PERIODIC, SYMMETRY, WALL, duct, fluid, force, mode, point, solve

from hpcsolver import ConvergenceError, InputError

MEAN = {"type": "mean", "expression": "u_x"}


def channel(material, guess=1, **changes):
    return {
        "grid": meshing.rectangle(2, 12),
        "parameters": {"G": guess},
        "fluid": material | {"body_force": ["G", 0]},
        "boundary": PERIODIC | {"bottom": SYMMETRY, "top": WALL},
        "monitor": {"U": MEAN},
        "control": {"G": {"monitor": "U", "value": 2}},
    } | changes


@pytest.mark.parametrize("guess", [0, 1e-4, 1, 1e4])
def test_a_periodic_channel_gets_its_flow_rate_from_any_guess(tmp_path, guess):
    """For linear PTT, U = G/3 (1 + 6/5 ε G²)."""
    found = solve(
        tmp_path, **channel(fluid(mode("ptt-linear", 1, epsilon=0.25), solvent_viscosity=0), guess)
    )
    assert found.monitors["U"] == pytest.approx(2, rel=1e-7)
    assert found.monitors["G"] == pytest.approx(np.roots([0.1, 0, 1 / 3, -2]).real.max(), rel=1e-3)


def test_a_power_law_follows_a_swept_flow_rate(tmp_path):
    """U = n / (2n + 1) (G/K)^(1/n)"""
    law = {"density": 1, "solvent": {"model": "power-law", "consistency": 3, "index": 0.5}}
    aim = {"G": {"monitor": "U", "value": "speed"}}
    found = solve(tmp_path, **channel(law, 0, control=aim, sweep={"speed": [1, 4, 100]})).monitors
    assert found["G"] == pytest.approx(3 * np.sqrt(4 * found["speed"]), rel=2e-3)


def test_a_viscosity_is_found_from_a_pressure(tmp_path):
    found = solve(
        tmp_path, meshing.rectangle(4, 2, x=(0, 4)), parameters={"mu": 1}, boundary=duct(),
        fluid=fluid(mode(), solvent_viscosity="mu"), monitor={"p": point("p", 0, 0.5)},
        control={"mu": {"monitor": "p", "value": 30}},
    ).monitors  # fmt: skip
    assert found["mu"] == pytest.approx(2, rel=2e-3)


def test_a_free_cylinder_turns_with_the_one_round_it(tmp_path):
    inner, outer = (WALL | {"velocity": [0, 0, f"{spin} * y"]} for spin in ("spin", 3))
    found = solve(
        tmp_path, meshing.rectangle(2, 4, y=(1, 2)), {"axisymmetric": True, "swirl": True},
        parameters={"spin": 0}, fluid=fluid(mode()),
        boundary=PERIODIC | {"bottom": inner, "top": outer},
        monitor={"M": {"type": "torque", "boundary": "bottom", "component": "x"}},
        control={"spin": {"monitor": "M", "value": 0}},
    ).monitors  # fmt: skip
    assert found["spin"] == pytest.approx(3, rel=1e-6)


def creep(**changes):
    return {
        "grid": meshing.rectangle(2, 1),
        "parameters": {"U": 0},
        "fluid": fluid(mode(viscosity=0.8, relaxation_time=2), solvent_viscosity=0.2),
        "boundary": PERIODIC | {"bottom": WALL, "top": WALL | {"velocity": ["U", 0]}},
        "monitor": {"stress": force("bottom")},
        "control": {"U": {"monitor": "stress", "value": "0.5 * (t < 1)"}},
        "time": {"step": 0.05, "end": 2},
    } | changes


def test_creep_and_recoil_of_an_oldroyd_b_fluid(tmp_path):
    """A step of stress τ gives the rate τ/μ (1 + μP/μS e^(-t/λ₂)), with λ₂ = λ μS/μ."""
    found = solve(tmp_path, **creep()).monitors

    def rate(t):
        return 0.5 * (1 + 4 * np.exp(-t / 0.4)) * (t > 1e-9)

    assert found["U"] == pytest.approx(rate(found["t"]) - rate(found["t"] - 1), rel=1e-3)


def test_a_control_that_does_not_move_its_monitor_is_named(tmp_path):
    job = channel(fluid(), boundary=duct(), grid=meshing.rectangle(3, 3))
    job["monitor"] = {"U": {"type": "flow-rate", "boundary": "right"}}
    with pytest.raises(ConvergenceError, match="changing G does not move U"):
        solve(tmp_path, **job)


def test_one_whose_monitor_is_zero_by_symmetry_is_named_too(tmp_path):
    with pytest.raises(ConvergenceError, match=r"\[control\]"):
        solve(tmp_path, **channel(fluid(), monitor={"U": point("u_y", 0.3, 0.4)}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fluid": fluid()}, "nothing uses G"),
        ({"control": {"G": {"monitor": "Q", "value": 1}}}, "no monitor 'Q'"),
        ({"sensitivity": {"parameters": ["G"]}}, r"not work with \[sensitivity\]"),
        ({"fluid": fluid(solvent_viscosity="G"), "time": {"step": 1, "end": 2}}, "cannot change"),
    ],
)
def test_bad_controls_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        solve(tmp_path, **channel(fluid(), **changes))


def test_a_value_out_of_reach_is_named_with_the_nearest_one(tmp_path):
    capped = {"type": "mean", "expression": "tanh(u_x)"}
    with pytest.raises(ConvergenceError, match=r"none lies beyond U = 0\.9"):
        solve(tmp_path, **channel(fluid(), monitor={"U": capped}))


@pytest.mark.parametrize("more", [{}, {"time": {"step": 0.1, "end": 0.2}}])
def test_a_monitor_that_is_flat_at_rest_is_met(tmp_path, more):
    """The mean of u² is 2G²/15."""
    energy = {"U": MEAN | {"expression": "u_x^2"}}
    found = solve(tmp_path, **channel(fluid(solvent_viscosity=1), monitor=energy, **more)).monitors
    assert found["G"] == pytest.approx(np.sqrt(15), rel=1e-6)


def test_a_normal_stress_is_met_though_stokes_flow_has_none(tmp_path):
    """At the wall, T_xx = 2 λ μP G²."""
    found = solve(tmp_path, **channel(fluid(mode()), monitor={"U": point("T_xx", 0.5, 1)})).monitors
    assert found["G"] == pytest.approx(np.sqrt(2), rel=1e-3)


@pytest.mark.parametrize("more", [{}, {"time": {"step": 50, "end": 200}}])
def test_a_heater_is_not_held_back_by_the_bounds_of_its_first_guess(tmp_path, more):
    walls = {"bottom": WALL | {"temperature": 300}, "top": WALL | {"heat_flux": "G"}}
    job = channel(fluid(density=1), 0, boundary=PERIODIC | walls, initial={"temperature": 300})
    job["fluid"] |= {"body_force": [0, 0]}
    job["monitor"], job["control"]["G"]["value"] = {"U": point("temperature", 0.5, 1)}, 350
    found = solve(tmp_path, **job, **more, heat={"conductivity": 2, "specific_heat": 1}).monitors
    assert found["G"][-1] == pytest.approx(100, rel=1e-4)
