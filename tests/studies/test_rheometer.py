"""The virtual rheometer, against closed forms and a separate integration."""

import numpy as np
import pytest
from rheometry import ALL_MODELS, integrated

from hpcsolver.physics import models
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.homogeneous import SHEAR
from hpcsolver.studies import rheometer

TWO_MODES = """
[fluid]
density = 900
solvent_viscosity = 5
[[fluid.mode]]
model = "Oldroyd-B"
viscosity = 3000
relaxation_time = 2
[[fluid.mode]]
model = "oldroyd-b"
viscosity = 100
relaxation_time = 0.05
"""


@pytest.mark.parametrize("model", ALL_MODELS[1:2] + ALL_MODELS[4:8], ids=repr)
def test_start_up_of_nonlinear_models(model):
    fluid = Fluid(0, 0.5, (Mode(model, 6.0, 2.0),))
    rates, times = np.array([0.2, 4.0]), np.array([0.1, 0.5, 1.5])
    shear = rheometer.start_up_shear(fluid, rates, times)
    extension = rheometer.start_up_extension(fluid, rates, times)

    def stresses(gradient):
        states = np.vstack([integrated(model, 2 * rate * gradient, times / 2) for rate in rates])
        return np.array([3 * model.stress(c) for c in states]) / np.repeat(rates, 3)[:, None, None]

    expected = stresses(SHEAR)
    assert shear["viscosity"] == pytest.approx(0.5 + expected[:, 0, 1], rel=1e-5)
    first, second = expected[:, 0, 0] - expected[:, 1, 1], expected[:, 1, 1] - expected[:, 2, 2]
    assert shear["N1"] / shear["shear_rate"] == pytest.approx(first, rel=1e-5)
    assert shear["N2"] / shear["shear_rate"] == pytest.approx(second, rel=1e-5, abs=1e-9)
    expected = stresses(np.diag([1, -0.5, -0.5]))
    viscosity = 1.5 + expected[:, 0, 0] - expected[:, 1, 1]
    assert extension["uniaxial_viscosity"] == pytest.approx(viscosity, rel=1e-5)


@pytest.mark.parametrize("time", [1e-3, 1e-9])
def test_a_mode_far_faster_than_the_flow_is_newtonian(time):
    fluid = Fluid(0, 0, (Mode(models.Giesekus(0.3), 600, time),))
    table = rheometer.start_up_extension(fluid, np.array([0.01, 0.1]), np.array([1.0, 10.0]))
    assert table["uniaxial_viscosity"] == pytest.approx(1800, rel=1e-4)


def test_fene_p_oscillates_as_a_maxwell_mode_with_a_shorter_time():
    omega, time = np.array([0.1, 1, 10]), 2 * (10 - 3) / 10
    table = rheometer.oscillation(Fluid(0, 0, (Mode(models.FeneP(10.0), 3, 2),)), omega)
    assert table["loss_modulus"] == pytest.approx(3 * omega / (1 + (omega * time) ** 2))


def test_the_command_on_a_maxwell_spectrum(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "melt.toml").write_text(TWO_MODES)
    done = cli("rheometer", "melt.toml", "--start-up", "0.1", "--start-up", "3")
    assert done.returncode == 0, done.stderr
    assert "no steady state at a rate of 0.251" in done.stdout
    folder = tmp_path / "melt-rheometer"
    assert (folder / "rheometer.png").read_bytes()[1:4] == b"PNG"
    mu, time = np.array([[3000], [100]]), np.array([[2], [0.05]])

    def read(name):
        return np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)

    table = read("steady_shear")
    assert table["viscosity"] == pytest.approx(3105)
    assert table["N1"] == pytest.approx(np.sum(2 * mu * time * table["shear_rate"] ** 2, axis=0))
    assert not table["N2"].any()

    table = read("oscillation")
    omega = table["angular_frequency"]
    moduli = 5j * omega + np.sum(1j * omega * mu / (1 + 1j * omega * time), axis=0)
    assert table["storage_modulus"] + 1j * table["loss_modulus"] == pytest.approx(moduli)

    table = read("steady_extension")
    wi = time * table["extension_rate"]
    wi[:, wi[0] >= 0.5] = np.nan
    expected = {
        "uniaxial": 15 + np.sum(3 * mu / ((1 - 2 * wi) * (1 + wi)), axis=0),
        "planar": 20 + np.sum(4 * mu / (1 - 4 * wi**2), axis=0),
        "biaxial": 30 + np.sum(6 * mu / ((1 - 2 * wi) * (1 + 4 * wi)), axis=0),
    }
    for name, viscosity in expected.items():
        assert table[f"{name}_viscosity"] == pytest.approx(viscosity, nan_ok=True)

    table = read("start_up_shear")
    expected = 5 + np.sum(mu * (1 - np.exp(-table["t"] / time)), axis=0)
    assert table["viscosity"] == pytest.approx(expected, rel=1e-5)

    table = read("start_up_extension")
    wi, age = time * table["extension_rate"], table["t"] / time
    along, across = (-np.expm1(-k * age) / k for k in (1 - 2 * wi, 1 + wi))
    expected = 15 + np.sum(mu * (2 * along + across), axis=0)
    assert table["uniaxial_viscosity"] == pytest.approx(expected, rel=1e-5)

    again = cli("rheometer", "melt.toml")
    assert again.returncode == 2
    assert "--overwrite" in again.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--rates", "0", "1"], "not a positive number"),
        (["--start-up", "nan"], "not a positive number"),
        (["--rates", "1", "1e20"], "Give lower --rates"),
        (["--set", "fluid.mode.0.model=giesekus"], "alpha"),
    ],
)
def test_bad_input(cli, tmp_path, arguments, words):
    (tmp_path / "job.toml").write_text(TWO_MODES)
    done = cli("rheometer", tmp_path / "job.toml", "--output", tmp_path / "out", *arguments)
    assert done.returncode == 2
    assert words in done.stderr
    assert not (tmp_path / "out").exists()
