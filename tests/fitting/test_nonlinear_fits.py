"""Nonlinear parameters come back from closed forms, and from SciPy's integration of a model."""

from pathlib import Path

import numpy as np
import pytest
from measured import (
    FREQUENCIES,
    SWEEP,
    TIMES,
    VISCOSITIES,
    column,
    fit,
    giesekus_viscosity,
    moduli,
    refusal,
    save,
)

from hpcsolver.fitting.exports.curves import EXTENSION, SHEAR, Curve
from hpcsolver.fitting.stress_growth import mode_stresses
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.models import MODELS, ExponentialPTT, ExtendedPomPom, FeneP, OldroydB
from hpcsolver.studies import rheometer

RATES = np.geomspace(0.01, 100, 21)
FLOW = "shear rate (1/s),viscosity (Pa s)"


def sweep():
    return save("sweep-190C.csv", SWEEP, FREQUENCIES, moduli())


def curve(kind, rate, times):
    return Curve(kind, None, times, None, None, rate)


def test_the_start_up_of_oldroyd_b_is_its_closed_form():
    t, rate = np.geomspace(1e-3, 12, 30), 0.4
    shear, extension = mode_stresses(
        [Mode(OldroydB(), 6.0, 2.0)], [curve(SHEAR, rate, t), curve(EXTENSION, rate, t)]
    ).reshape(2, -1)
    along, across = ((1 - np.exp(-k * t / 2)) / k for k in (1 - 4 * rate, 1 + 2 * rate))
    assert shear == pytest.approx(6 * rate * (1 - np.exp(-t / 2)), rel=1e-5)
    assert extension == pytest.approx(6 * rate * (2 * along + across), rel=1e-5)


@pytest.mark.parametrize("model", [FeneP(50), ExponentialPTT(0.1, xi=0.1)], ids=str)
def test_other_start_ups_agree_with_the_rheometer(model):
    mode, t, rate = Mode(model, 6.0, 2.0), np.geomspace(1e-3, 1, 20), np.array([6.0])
    found = mode_stresses([mode], [curve(SHEAR, 6.0, t), curve(EXTENSION, 6.0, t)])
    shear = rheometer.start_up_shear(Fluid(0, 0, (mode,)), rate, t)["viscosity"]
    extension = rheometer.start_up_extension(Fluid(0, 0, (mode,)), rate, t)["uniaxial_viscosity"]
    assert found[0] == pytest.approx(6 * np.r_[shear, extension], rel=1e-4)


def test_a_flow_curve_gives_the_alpha_of_all_modes():
    noise = 1 + 0.01 * np.random.default_rng(0).standard_normal(21)
    fluid, printed = fit(
        sweep(), save("f.csv", FLOW, RATES, giesekus_viscosity(RATES, 0.12) * noise)
    )
    assert column(fluid, "alpha") == pytest.approx([0.12] * 3, rel=0.05)
    assert "not determined" not in printed


def test_modes_get_their_own_values_and_one_that_is_never_strained_the_default():
    rates = RATES[RATES < 4]
    viscosities = giesekus_viscosity(rates, np.array([0.25, 0.15, 0.03]))
    fluid, printed = fit(sweep(), save("f.csv", FLOW, rates, viscosities))
    assert column(fluid, "alpha")[0] == 0.3
    assert column(fluid, "alpha")[1:] == pytest.approx([0.15, 0.03], rel=0.2)
    assert "alpha is not determined by these data" in printed


def test_slow_shear_determines_nothing():
    rates = RATES[:4]
    fluid, printed = fit(
        sweep(), save("f.csv", FLOW, rates / 10, giesekus_viscosity(rates / 10, 0.1))
    )
    assert list(column(fluid, "alpha")) == [0.3] * 3
    assert "alpha is not determined" in printed


def test_strain_hardening_gives_the_arms_of_xpp():
    model = ExtendedPomPom(time_ratio=1.5, alpha=0.3 / 8, arms=8)
    fluid = Fluid(0, 0, tuple(Mode(model, *pair) for pair in zip(VISCOSITIES, TIMES)))
    table = rheometer.start_up_extension(fluid, np.array([0.3, 3.0]), np.geomspace(0.1, 20, 25))
    names = ("extension_rate", "t", "uniaxial_viscosity")
    fitted, _ = fit(sweep(), save("e.csv", ",".join(names), *(table[name] for name in names)))
    assert fitted["mode"][-1]["model"] == "xpp"
    assert column(fitted, "arms")[-1] == pytest.approx(8, rel=0.03)
    assert column(fitted, "stretch_time")[-1] == pytest.approx(4 / 1.5, rel=0.03)


def test_a_users_own_model_is_fitted(monkeypatch):
    monkeypatch.setitem(MODELS, "mine", None)
    Path("mine.py").write_text(
        "import numpy as np, hpcsolver\nclass Mine(hpcsolver.Model):\n    name = 'mine'\n"
        "    drag: float\n    def relaxation(self, c):\n"
        "        return (c - np.eye(3)) @ (np.eye(3) + self.drag * (c - np.eye(3)))\n"
        "    def check(self):\n        if not 0 <= self.drag <= 0.5: raise ValueError\n"
    )
    flags = sweep(), "--models", "mine.py", "--model", "mine"
    assert "--fix drag=VALUE" in refusal(*flags)
    fluid, _ = fit(*flags, save("f.csv", FLOW, RATES, giesekus_viscosity(RATES, 0.22)))
    assert column(fluid, "drag") == pytest.approx([0.22] * 3, rel=0.01)


def start_up(name, title, heading, factor):
    t = np.geomspace(0.05, 30, 30)
    growth = (VISCOSITIES * (1 - np.exp(-t[:, None] / TIMES))).sum(axis=1)
    return save(name, f"{title}\ntime (s),{heading}", t, growth * factor)


def test_a_test_that_contradicts_the_linear_data_is_refused():
    files = sweep(), start_up("a.txt", "Shear rate: 0.01 1/s", "viscosity (kPa s)", 0.01 / 1e3)
    message = refusal(*files)
    assert message.startswith("a.txt, line 2, column 2")
    assert "--column a.txt:2=stress" in message
    start_up("b.txt", "rate = 0.01", "viscosity (Pa s)", 3)
    assert "--value b.txt:extension-rate=0.01" in refusal(files[0], "b.txt")
    start_up("c.txt", "rate = 0.3", "viscosity (Pa s)", 1000)
    assert "--unit" in refusal(files[0], "c.txt")
    start_up("d.txt", "gdot=0.01;T=200;", "viscosity (Pa s)", 1)
    assert "--value d.txt:temperature=190C" in refusal(files[0], "d.txt")
    printed = fit(*files, "--column", "a.txt:2=stress", "--model", "oldroyd-b")[1]
    assert "start-up of shear: error 0.00%" in printed
