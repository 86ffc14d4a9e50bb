"""Models that carry scalars or read the flow, and the diffusion of the conformation."""

from typing import ClassVar

import meshing
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from small_jobs import PERIODIC, SYMMETRY, WALL, duct, fluid, force, mode, point, solve

from hpcsolver import InputError, Model
from hpcsolver.fitting.exports.curves import FLOW_CURVE, SHEAR, Curve
from hpcsolver.fitting.stress_growth import mode_stresses
from hpcsolver.job.fluids import fluid_of
from hpcsolver.job.reading import build_job
from hpcsolver.studies import rheometer

BMP = mode("bmp", 0.5, 10, viscosity_infinity=0.005, structure_time=1, breakdown=1)
RATES, STRESSES = np.array([0.1, 1, 10]), [0.0367084, 0.0682549, 0.0993348]


def couette(speed, across=1):
    sides = PERIODIC | {"bottom": WALL, "top": WALL | {"velocity": [speed, 0]}}
    return {"grid": meshing.rectangle(2, across), "boundary": sides}


def bmp_stress(rate):
    """φ = (2 + 200 τ γ̇) / (1 + τ γ̇), and τ = γ̇ / φ."""
    return brentq(lambda t: t * (2 + 200 * t * rate) - rate * (1 + t * rate), 0, 10, xtol=1e-14)


def bmp_start_up(rate, times):
    def change(_, state):
        stress, phi = state
        return 0.05 * (rate - phi * stress), 2 - phi + (200 - phi) * stress * rate

    return solve_ivp(change, (0, times[-1]), [0, 2], t_eval=times, rtol=1e-10, atol=1e-12).y[0]


def test_bmp_in_steady_shear(tmp_path):
    assert [*map(bmp_stress, RATES)] == pytest.approx(STRESSES, abs=5e-8)
    found = solve(
        tmp_path, **couette("U"), fluid=fluid(BMP, solvent_viscosity=0.01), sweep={"U": [*RATES]},
        monitor={"stress": point("T_xy", 0.5, 0.3), "s": point("log_fluidity1", 0.5, 0.3)},
    )  # fmt: skip
    assert found.monitors["stress"] == pytest.approx(STRESSES, rel=1e-5)
    assert 2 * np.exp(found.monitors["s"]) == pytest.approx(RATES / STRESSES, rel=1e-5)
    assert max(row["polymer_error"] for row in found.summary["balances"]) < 1e-6


def test_bmp_in_start_up(tmp_path):
    found = solve(
        tmp_path, **couette(1), fluid=fluid(BMP, solvent_viscosity=0.1),
        time={"step": 0.1, "end": 6}, monitor={"stress": point("T_xy", 0.5, 0.3)},
    ).monitors  # fmt: skip
    assert found["stress"] == pytest.approx(bmp_start_up(1, found["t"]), rel=1e-3)


def test_bmp_in_the_rheometer_and_in_a_fit():
    job = {"mesh": {"file": "none.msh"}, "fluid": fluid(BMP, solvent_viscosity=0)}
    melt, times = fluid_of(build_job(job, None, ()), {}), np.linspace(0.5, 6, 12)
    assert rheometer.steady_shear(melt, RATES)["shear_stress"] == pytest.approx(STRESSES, rel=1e-5)
    grown = rheometer.start_up_shear(melt, np.ones(1), times)["shear_stress"]
    assert grown == pytest.approx(bmp_start_up(1, times), rel=1e-5)
    curves = [Curve(FLOW_CURVE, None, RATES, None, None), Curve(SHEAR, None, times, None, None, 1)]
    assert mode_stresses(melt.modes, curves)[0] == pytest.approx([*STRESSES, *grown], rel=1e-5)


@pytest.mark.parametrize("entry", [{"mean_velocity": 1}, {"pressure": 4}])
@pytest.mark.parametrize(
    ("polymer", "stress"),
    [
        (BMP, bmp_stress),
        (
            mode("white-metzner", time_constant=2, index=0.4),
            lambda g: g / 2 / (1 + 4 * g * g) ** 0.3,
        ),
    ],
)
def test_a_structured_fluid_enters_developed(tmp_path, entry, polymer, stress):
    monitor = {f"{f}{x}": point(f, x, 0.8) for f in ("T_xy", "shear_rate") for x in (0, 2, 4)}
    found = solve(
        tmp_path, meshing.rectangle(8, 8, x=(0, 4)), fluid=fluid(polymer, solvent_viscosity=0.2),
        boundary=duct({"type": "inflow"} | entry), monitor=monitor,
    ).monitors  # fmt: skip
    for x in (0, 2, 4):
        assert -found[f"T_xy{x}"] == pytest.approx(stress(found["shear_rate2"][0]), rel=5e-3)


class Ageing(Model):
    """It relaxes the faster the hotter it is, and the higher its pressure."""

    name = "ageing-in-a-test"
    scalars: ClassVar = {"bonds": 1}

    def relaxation(self, conformation):
        same = self.inverse(self.inverse(conformation))
        return (same - np.eye(3)) * (1 / self.local.scalars[0])

    def scalar_rates(self, conformation):
        here, (bonds,) = self.local, self.local.scalars
        return [1 - bonds - bonds * here.shear_rate * (here.temperature / 400 + here.pressure)]


def test_a_users_model_reads_the_rate_the_temperature_and_the_pressure(tmp_path):
    job = couette(2)
    job["boundary"] |= {
        name: job["boundary"][name] | {"temperature": 200} for name in ("top", "bottom")
    }
    found = solve(
        tmp_path, **job, fluid=fluid(mode(Ageing.name), density=1),
        heat={"conductivity": 1, "specific_heat": 1, "dissipation": False},
        monitor={"bonds": point("bonds1", 0.5, 0.5), "F": force("bottom")},
    ).monitors  # fmt: skip
    assert (found["bonds"][0], found["F"][0]) == pytest.approx((0.5, 1.5), rel=1e-6)
    with pytest.raises(InputError, match="reads the temperature"):
        solve(tmp_path, **couette(2), fluid=fluid(mode(Ageing.name)))


@pytest.mark.parametrize("round_", [False, True])
@pytest.mark.parametrize("model", [mode(), mode("fene-cr", max_extension_squared=10)])
def test_diffusion_acts_on_the_conformation_itself(tmp_path, model, round_):
    """In a time too short to relax, C - I ∝ cos(πx) fades by the heat equation, however large."""
    slow = model | {"viscosity": 1e-3, "relaxation_time": 1e6, "diffusivity": 0.1}
    is_finite = "max_extension_squared" in model
    stretch = "(2 + 1.8 * cos(pi * x))"
    stress = f"1e-9 * {stretch}" + f" * 7 / (7 - {stretch})" * is_finite
    found = solve(
        tmp_path, meshing.rectangle(16, 2, y=(0, 0.2)), {"axisymmetric": round_}, fluid=fluid(slow),
        boundary={"left": WALL, "right": WALL, "top": WALL, "bottom": SYMMETRY},
        initial={"stress": {"xx": stress}}, time={"step": 0.1, "end": 1},
        monitor={"psi": point("Psi1_xx", 0, 0.1)},
    ).monitors  # fmt: skip
    assert np.exp(found["psi"]) - 3 == pytest.approx(
        1.8 * np.exp(-0.1 * np.pi**2 * found["t"]), rel=2e-3
    )
