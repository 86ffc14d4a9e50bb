"""Spectra, shifts and viscosity laws come back from data that closed forms made."""

from pathlib import Path

import numpy as np
import pytest
from measured import FREQUENCIES, SWEEP, TIMES, VISCOSITIES, column, fit, moduli, refusal, save

from hpcsolver.fitting.spectrum import fit_spectrum
from hpcsolver.job.fluids import fluid_of
from hpcsolver.job.reading import read_material
from hpcsolver.physics.laws import Viscosity
from hpcsolver.studies.rheometer import oscillation

W, G = FREQUENCIES, moduli()
RATES = np.geomspace(0.01, 1000, 26)
FLOW = "shear rate (1/s),viscosity (Pa s)"


def noisy(values, share, seed=0):
    return values * (1 + share * np.random.default_rng(seed).standard_normal(np.shape(values)))


@pytest.mark.parametrize("seed", range(12))
def test_a_noisy_spectrum_is_recovered_with_no_spare_mode(seed):
    count, w = 1 + seed % 6, np.geomspace(1e-3, 1e3, 43)
    times = (
        np.geomspace(100, 0.005, count + 1)[:count][::-1] if count < 6 else 10.0 ** np.r_[-2.5:3]
    )
    viscosities, solvent = 1e4 * times**0.5, 30.0 * (seed >= 6)
    true = moduli(w, times, viscosities, solvent)
    found = fit_spectrum(w, noisy(true, 0.02, seed), None, 0.02, None)
    assert len(found.times) == count
    assert found.error(w, true) < 0.012
    assert found.viscosity == pytest.approx(viscosities.sum() + solvent, rel=0.04)
    assert found.solvent == pytest.approx(solvent, rel=0.2)


def test_oscillation_gives_the_spectrum_and_says_that_alpha_is_a_default():
    fluid, printed = fit(save("a.csv", SWEEP, W, G))
    assert column(fluid, "relaxation_time") == pytest.approx(TIMES, rel=1e-3)
    assert column(fluid, "viscosity") == pytest.approx(VISCOSITIES, rel=1e-3)
    assert fluid["fitted"] == {"rates": [0.01, 100], "newtonian_below": True}
    assert "alpha is not determined by oscillation alone: alpha = 0.3" in printed
    fluid, _ = fit("a.csv", "--modes", 2, "--fix", "alpha=0.1", "--fix", "solvent_viscosity=7")
    assert (list(column(fluid, "alpha")), fluid["solvent_viscosity"]) == ([0.1, 0.1], 7)
    assert "stop short of the terminal zone" in fit("a.csv", "--rates", 1, 100)[1]


@pytest.mark.parametrize(
    "model",
    [
        "oldroyd-b",
        "xpp",
        "rolie-poly",
        "ptt-linear --fix xi=0.2",
        "fene-p --fix max-extension-squared=6",
    ],
)
def test_the_written_fluid_has_the_measured_moduli_in_the_solver(model):
    fit(save("a.csv", SWEEP, W, G), "--model", *model.split())
    material = read_material("fluid.toml")
    found = oscillation(fluid_of(material, material.values()), W)
    assert np.c_[found["storage_modulus"], found["loss_modulus"]] == pytest.approx(G, rel=1e-3)


def arrhenius(kelvin, reference):
    return np.exp(52000 / 8.314462618 * (1 / kelvin - 1 / reference))


def wlf(kelvin, reference):
    logs = [-9 * (t - 400) / (70 + t - 400) for t in (kelvin, reference)]
    return 10 ** (logs[0] - logs[1])


@pytest.mark.parametrize("law", [arrhenius, wlf])
def test_sweeps_at_several_temperatures_give_their_shift(law):
    files = [
        save(f"{t}.csv", f"T = {t} K\n{SWEEP}", W, moduli(W * law(t, 440)))
        for t in (420, 435, 450, 470)
    ]
    fluid, _ = fit(*files, "--temperature", 440)
    expected = {"activation_energy": 52000} if law is arrhenius else {"c1": 9 * 70 / 110, "c2": 110}
    expected |= {"reference_temperature": 440}
    assert fluid["shift"].pop("model") == law.__name__
    assert fluid["shift"] == pytest.approx(expected, rel=0.01)
    assert column(fluid, "relaxation_time") == pytest.approx(TIMES, rel=0.02)
    material = read_material("fluid.toml", ["fluid.temperature=460"])
    hotter = fluid_of(material, material.values())
    assert hotter.viscosity == pytest.approx(VISCOSITIES.sum() * law(460, 440), rel=0.01)


def test_temperatures_that_give_no_shift_are_refused():
    cold, other = (save(name, SWEEP, W, G) for name in ("a-170C.csv", "b.csv"))
    assert "--value temperature=463.15K" in refusal(cold, "--temperature", 463.15)
    assert "463.15 K" in refusal(cold, "--temperature", 190)
    hot = save("a-190C.csv", SWEEP, W, moduli(2 * W))
    assert "no thinner at 190 °C" in refusal(cold, hot)
    assert "b.csv:temperature" in refusal(cold, hot, other)


def carreau(rates):
    return 900 * (1 + (0.7 * rates) ** 0.8) ** (-0.65 / 0.8)


LAWS = {
    "power-law": (800 * RATES**-0.6, {"consistency": 800, "index": 0.4}),
    "cross": (90 / (1 + (2 * RATES) ** 0.7), {"viscosity": 90, "time_constant": 2, "index": 0.3}),
    "carreau-yasuda": (
        carreau(RATES),
        {"viscosity": 900, "time_constant": 0.7, "index": 0.35, "transition": 0.8},
    ),
    "herschel-bulkley": (
        12 / RATES + 3 * RATES**-0.45,
        {"yield_stress": 12, "consistency": 3, "index": 0.55},
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_flow_curve_gives_its_own_law(name):
    viscosities, expected = LAWS[name]
    law = fit(save("a.csv", FLOW, RATES, noisy(viscosities, 0.003)))[0]["solvent"]
    assert law["model"] == name
    assert {key: law[key] for key in expected} == pytest.approx(expected, rel=0.04)


def test_flow_curves_at_two_temperatures_give_their_shift():
    shifts = {t: arrhenius(t, 450) for t in (420, 450)}
    files = [
        save(f"{t}", f"T={t}K\n{FLOW}", RATES, a * carreau(a * RATES)) for t, a in shifts.items()
    ]
    fluid, _ = fit(*files, "--model", "carreau-yasuda")
    assert fluid["shift"]["activation_energy"] == pytest.approx(52000, rel=0.01)
    assert fluid["solvent"]["viscosity"] == pytest.approx(900, rel=0.01)


def test_a_plateau_that_the_data_lack_is_a_stated_default():
    save("a.csv", FLOW, RATES, noisy(800 * RATES**-0.6, 0.01))
    fluid, printed = fit("a.csv", "--model", "carreau-yasuda")
    assert fluid["solvent"]["time_constant"] == 100 / RATES[0]
    assert fluid["solvent"]["index"] == pytest.approx(0.4, abs=0.01)
    assert "no Newtonian plateau" in printed
    assert not fluid["fitted"]["newtonian_below"]


def test_a_users_own_law_is_fitted(monkeypatch):
    monkeypatch.setattr(Viscosity, "known", dict(Viscosity.known))
    Path("mine.py").write_text(
        "import hpcsolver\nclass Sisko(hpcsolver.Viscosity):\n    name = 'sisko'\n"
        "    floor: float\n    k: float\n    n: float\n"
        "    def viscosity_at(self, rate):\n        return self.floor + self.k * rate**self.n\n"
    )
    save("a.csv", FLOW, RATES, 0.5 + 70 * RATES**-0.7)
    fluid, _ = fit("a.csv", "--models", "mine.py", "--model", "sisko", "--guess", "n=-1")
    assert fluid["solvent"].pop("model") == "sisko"
    expected = {"floor": 0.5, "k": 70, "n": -0.7}
    assert fluid["solvent"] == pytest.approx(expected, rel=1e-3)


def test_a_complex_viscosity_stands_for_a_flow_curve_with_a_warning():
    fluid, printed = fit(save("a.csv", "f (Hz),|η*| (Pa s)", RATES / (2 * np.pi), carreau(RATES)))
    assert fluid["solvent"]["time_constant"] == pytest.approx(0.7, rel=1e-3)
    assert "Cox and Merz" in printed


def test_a_request_that_the_data_cannot_meet_is_refused():
    sweep, flow = save("a.csv", SWEEP, W, G), save("b.csv", FLOW, RATES, carreau(RATES))
    assert "Add a frequency sweep" in refusal(flow, "--model", "giesekus")
    assert "Did you mean 'giesekus'" in refusal(sweep, "--model", "gisekus")
    assert "Did you mean 'alpha'" in refusal(sweep, "--fix", "alfa=0.1")
    assert "between 0 and 1" in refusal(sweep, "--fix", "alpha=3")
    assert "20 modes at most" in refusal(sweep, "--modes", 25)
    assert "herschel-bulkley" in refusal(sweep, "--model", "saramito")
    assert "Cox and Merz" in fit(sweep, "--model", "cross")[1]
