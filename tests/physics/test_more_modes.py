"""XPP, Rolie-Poly, Saramito and the slip of PTT, from the job's keys to the flow in a duct."""

from contextlib import closing

import meshing
import numpy as np
import pytest
from flows import dense, equations_of, flow_on
from scipy.integrate import solve_ivp
from small_jobs import OUTFLOW, PERIODIC, SYMMETRY, WALL, duct, fluid, mode, point, solve

import hpcsolver
from benchmarks.ordinary import fluids as independent
from benchmarks.ordinary import modes as ordinary_modes
from hpcsolver.errors import InputError
from hpcsolver.fem.operator import Operator
from hpcsolver.job.fluids import fluid_of
from hpcsolver.job.reading import build_job
from hpcsolver.physics import models, pointwise
from hpcsolver.studies import rheometer

MODES = {
    "xpp": mode("xpp", 1, 1, alpha=0.1, arms=4, stretch_time=1 / 3),
    "rolie-poly": mode("rolie-poly", 1, 1, stretch_time=0.1, beta=0.5),
    "ptt": mode("ptt-exponential", 1, 1, epsilon=0.1, xi=0.1),
    "saramito": mode("saramito", 1, 1, yield_stress=0.5),
}
TWINS = {
    "xpp": ordinary_modes.PomPom("xpp", 1, 1, 0.1, ratio=3, arms=4),
    "rolie-poly": ordinary_modes.RoliePoly("rolie-poly", 1, 1, 0.5, ratio=10),
    "ptt": ordinary_modes.SlippingPTT("ptt-exponential", 1, 1, 0.1, xi=0.1),
    "saramito": ordinary_modes.Saramito("saramito", 1, 1, 0.5),
}
# From each model's equation for the stress, integrated by SciPy: the shear stress at the rates 1
# and 10, N1 at the same, and the uniaxial viscosity at the rate 2.
STEADY = {
    "xpp": [0.624305, 0.982672, 0.985825, 6.14110, 4.37505],
    "rolie-poly": [0.537445, 0.789568, 0.733753, 2.91991, 1.49064],
    "ptt": [0.770101, 0.908662, 1.36246, 8.47538, 7.30786],
    "saramito": [1.28016, 10.0430, 3.27763, 201.722, np.nan],
}
every_mode = pytest.mark.parametrize("name", MODES)


def built(*modes):
    tables = {"mesh": {"file": "unused.msh"}, "fluid": fluid(*modes, solvent_viscosity=0)}
    job = build_job(tables)
    return fluid_of(job, job.values())


@every_mode
@pytest.mark.parametrize(("viscosity", "time"), [(1, 1), (4000, 0.02)])
def test_steady_shear_and_extension_in_any_units(name, viscosity, time):
    units = {"viscosity": viscosity, "yield_stress": viscosity / time}
    units |= {"relaxation_time": time, "stretch_time": time}
    liquid = built({key: value * units.get(key, 1) for key, value in MODES[name].items()})
    shear = rheometer.steady_shear(liquid, np.array([1, 10]) / time)
    uniaxial = rheometer.steady_extension(liquid, np.array([2 / time]))["uniaxial_viscosity"]
    found = np.concatenate([shear["shear_stress"] * time, shear["N1"] * time, uniaxial]) / viscosity
    assert found == pytest.approx(STEADY[name], rel=1e-5, nan_ok=True)


@every_mode
def test_small_oscillations_see_a_maxwell_fluid_or_a_solid(name):
    found = rheometer.oscillation(built(MODES[name]), np.array([2.0]))
    expected = [1, 0] if name == "saramito" else [0.8, 0.4]
    assert [*found["storage_modulus"], *found["loss_modulus"]] == pytest.approx(expected, abs=1e-5)


def started(name, rate, times):
    """Return the shear stress and N1 after shear begins."""
    twin = TWINS[name]
    path = solve_ivp(
        lambda _, c: twin.change(c, rate, (0, 0, 0)),
        (0, times[-1]),
        ordinary_modes.REST,
        t_eval=times,
        rtol=1e-9,
        atol=1e-11,
    )
    xx, xy, yy, _ = twin.stress(path.y)
    return xy, xx - yy


@every_mode
def test_start_up_in_the_rheometer(name):
    times = np.array([0.1, 0.5, 2])
    found = rheometer.start_up_shear(built(MODES[name]), np.array([3.0]), times)
    expected = np.array(started(name, 3, times))
    assert np.array([found["shear_stress"], found["N1"]]) == pytest.approx(expected, rel=1e-4)


@every_mode
def test_start_up_between_plates_and_its_balance_of_power(tmp_path, name):
    result = solve(
        tmp_path,
        meshing.rectangle(3, 1),
        fluid=fluid(MODES[name]),
        boundary=PERIODIC | {"bottom": WALL, "top": WALL | {"velocity": [3, 0]}},
        time={"step": 0.025, "end": 0.5},
        monitor={"shear": point("T_xy", 0.5, 0.5)},
    )
    assert result.monitors["shear"][-1] == pytest.approx(started(name, 3, [0.5])[0][0], rel=1e-3)
    assert result.summary["warnings"] == []


@every_mode
@pytest.mark.parametrize("axisymmetric", [False, True], ids=["slit", "pipe"])
def test_developed_flow_passes_through_a_duct(tmp_path, name, axisymmetric):
    flow = independent.DevelopedFlow(independent.Fluid(0, 0.1, (TWINS[name],)), 1, axisymmetric, 2)
    result = solve(
        tmp_path,
        meshing.rectangle(6, 12, x=(0, 3)),
        mesh={"axisymmetric": axisymmetric},
        fluid=fluid(MODES[name], solvent_viscosity=0.1),
        boundary=duct({"type": "inflow", "mean_velocity": flow.mean_velocity}),
    )
    wall, (xx, xy, _, _) = result.sample_line([0, 1], [2, 1], 3), flow.fluid.polymer_stress(2)
    assert wall["T_xy"] == pytest.approx(-xy, rel=5e-3)
    assert wall["T_xx"] == pytest.approx(xx, rel=1e-2)
    assert wall["p"][0] - wall["p"][2] == pytest.approx(2 * flow.pressure_gradient, rel=5e-3)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("space", ["planar", "axisymmetric", "3D"])
def test_jacobian_is_the_derivative_of_the_residual(comm, space):
    grid = meshing.box(1, 1, 1) if space == "3D" else meshing.rectangle(2, 2)
    inflow = {"type": "inflow", "velocity": [1, 0, 0][: grid.points.shape[1]]}
    boundary = dict.fromkeys(grid.boundaries, WALL)
    boundary |= {"left": inflow, "right": OUTFLOW, "bottom": SYMMETRY}
    mesh, material = {"axisymmetric": space == "axisymmetric"}, fluid(*MODES.values())
    with closing(flow_on(grid, comm, mesh, fluid=material, boundary=boundary)) as flow:
        random, equations = np.random.default_rng(1), equations_of(flow)
        state = random.uniform(-0.7, 0.7, flow.at_rest().shape)
        matrix = dense(Operator(equations, state))
        for field in range(flow.layout.width):
            change = np.zeros_like(state)
            change[..., field] = random.normal(size=state.shape[:2])
            product, step = matrix @ change.ravel(), equations.unscaled(change)
            size = 1e-6 / np.abs(step).max()
            ahead, behind = (equations.residual(state + s * step) for s in (size, -size))
            error = product - (ahead - behind).ravel() / (2 * size)
            assert np.abs(error).max() < 1e-6 * np.abs(product).max()


def test_an_inflow_past_the_maximum_of_the_flow_curve_is_refused(tmp_path):
    # Johnson and Segalman's stress is largest at Wi = 1 / √(ξ (2 - ξ)), here 5/3.
    liquid = fluid(mode("ptt-linear", 1, 1, epsilon=0, xi=0.2), solvent_viscosity=0)
    with pytest.raises(InputError, match=r"stops rising at a shear rate of 1\.6"):
        solve(tmp_path, meshing.rectangle(2, 2), fluid=liquid, boundary=duct())


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("xpp", "arms", 0.5),
        ("xpp", "alpha", -0.1),
        ("xpp", "stretch_time", 0),
        ("rolie-poly", "stretch_time", -1),
        ("rolie-poly", "beta", -1),
        ("rolie-poly", "delta", 0.5),
        ("ptt", "xi", 1),
        ("saramito", "yield_stress", -1),
        ("saramito", "relaxation_time", 0),
    ],
)
def test_a_parameter_out_of_range_is_named(name, key, value):
    with pytest.raises(InputError, match=rf"fluid\.mode\.0: .*{key}"):
        built(MODES[name] | {key: value})


def test_a_tube_model_has_a_newtonian_limit():
    liquid = built(MODES["xpp"] | {"relaxation_time": 0, "stretch_time": 0})
    assert rheometer.steady_shear(liquid, np.array([5.0]))["viscosity"] == pytest.approx(1)


def test_users_classes_keep_their_names_and_their_keys():
    before = dict(models.MODELS)
    try:

        class Mine(models.LinearPTT):
            name = "xpp"
            stretch_time: float

        class Other(hpcsolver.Model):
            name = "saramito"
            xi: float

            def relaxation(self, conformation):
                return self.xi * (conformation - np.eye(3))

        liquid = built(mode("xpp", epsilon=0.1, stretch_time=7), mode("saramito", xi=2))
    finally:
        models.MODELS.clear()
        models.MODELS.update(before)
    mine, other = (mode.model for mode in liquid.modes)
    assert (mine, other.strain_share()) == (Mine(0.1, 7), 1)
    assert pointwise.relaxation(other, 2 * np.eye(3)[None])[0] == pytest.approx(2 * np.eye(3))
