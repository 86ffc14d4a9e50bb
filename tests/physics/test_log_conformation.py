"""The log-conformation algebra and its derivatives against SciPy's matrix functions."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet
from scipy.spatial.transform import Rotation

from hpcsolver.physics.fluid import Mode
from hpcsolver.physics.models import Giesekus
from hpcsolver.physics.polymer import Polymer
from hpcsolver.physics.tensors import ALL_SIX, WITH_HOOP, symmetric
from hpcsolver.symbolic.derivatives import gradients, settled
from hpcsolver.symbolic.graph import Graph, evaluate

COMPONENTS = {2: WITH_HOOP, 3: ALL_SIX}
MODE = Mode(Giesekus(alpha=0.2), viscosity=1.0, relaxation_time=1.0)


@cache
def computed(dim):
    """Random Ψ, A and H for every kind of spectrum, and what the algebra makes of them."""
    rng = np.random.default_rng(7)
    spectra = [(0, 0, 0), (15, -7.5, -7.5), (-15, 0, 15), (15, -15, 0), (1e-9, -1e-9, 0)]
    for size, gap in product([0, 1e-6, 0.3, 2, 14], [0, *np.logspace(-14, 0, 15), 0.049, 0.051]):
        spectra += [(size, size + gap, -size / 2), (-size, gap - size, 2 * gap - size)]
        spectra += [(size, -size / 2, gap - size / 2)]
    spectra += list(rng.uniform(-15, 15, (100, 3))) + list(rng.uniform(-2, 2, (100, 3)))
    turns = rng.normal(size=(len(spectra), 3)) * ([0, 0, 1] if dim == 2 else 1)
    axes = Rotation.from_rotvec(turns).as_matrix()
    mask = symmetric(lambda i, j: 1.0, COMPONENTS[dim]).astype(float)
    data = {"psi": axes * np.array(spectra, dtype=float)[:, None] @ axes.swapaxes(1, 2)}
    for name in "ah":
        noise = rng.normal(size=axes.shape) * mask
        data[name] = noise + noise.swapaxes(1, 2)
    data["gradient"] = rng.normal(size=axes.shape) * mask

    graph, inputs, traced = Graph(), {}, {}
    for name, stack in data.items():
        traced[name] = np.full((3, 3), 0.0, dtype=object)
        for i, j in zip(*np.nonzero(mask), strict=True):
            entry = (i, j) if name == "gradient" else tuple(sorted((i, j)))
            traced[name][i, j] = graph.input(f"{name}{entry}")
            inputs[traced[name][i, j]] = stack[:, *entry]
    polymer = Polymer(MODE, traced["psi"])
    algebra = polymer.algebra
    outputs = {
        "stretch": algebra.stretch,
        "inverse": algebra.inverse,
        "exp_derivative": algebra.exp_derivative(traced["a"]),
        "stretching": algebra.stretching(traced["a"]),
        "rate": -polymer.local_residual(traced["gradient"]),
    }
    seeds = {traced["psi"][c]: {0: traced["h"][c]} for c in COMPONENTS[dim]}
    for name in list(outputs):
        slopes = gradients(outputs[name].ravel(), seeds)
        outputs[f"d_{name}"] = np.array([slope.get(0, 0.0) for slope in slopes], dtype=object)
    for name, tensor in outputs.items():
        values = evaluate(settled(tensor.ravel()), inputs)
        data[name] = np.stack(np.broadcast_arrays(*values), axis=1).reshape(-1, 3, 3)
    return [{name: stack[k] for name, stack in data.items()} for k in range(len(spectra))]


def frechet(psi, direction):
    return expm_frechet(psi, direction, compute_expm=False)


def second_frechet(psi, a, h):
    """The derivative of D exp(Ψ)[A] along H, from exp [[Ψ, A], [0, Ψ]], whose corner it is."""
    zero = np.zeros((3, 3))
    return frechet(np.block([[psi, a], [zero, psi]]), np.block([[h, zero], [zero, h]]))[:3, 3:]


def assert_close(value, expected, scale=None):
    assert np.abs(value - expected).max() <= 1e-11 * (scale or np.abs(expected).max())


@pytest.mark.parametrize("dim", [2, 3])
def test_exponentials_and_their_derivatives(dim):
    for case in computed(dim):
        psi, a, h = case["psi"], case["a"], case["h"]
        assert_close(case["stretch"], expm(psi) - np.eye(3), max(1, np.abs(expm(psi)).max()))
        assert_close(case["inverse"], expm(-psi))
        assert_close(case["exp_derivative"], frechet(psi, a))
        assert_close(case["d_stretch"], frechet(psi, h))
        assert_close(case["d_inverse"], frechet(-psi, -h))
        assert_close(case["d_exp_derivative"], second_frechet(psi, a, h))


@pytest.mark.parametrize("dim", [2, 3])
def test_stretching_term_and_its_derivative(dim):
    """D exp(Ψ)[2 F(ad Ψ) ε] = ε C + C ε, and the same differentiated along H."""
    for case in computed(dim):
        psi, a, h = case["psi"], case["a"], case["h"]
        conformation, change = expm(psi), frechet(psi, h)
        assert_close(2 * frechet(psi, case["stretching"]), a @ conformation + conformation @ a)
        left = frechet(psi, case["d_stretching"]) + second_frechet(psi, case["stretching"], h)
        assert_close(2 * left, a @ change + change @ a, np.abs(conformation).max() * 10)


@pytest.mark.parametrize("dim", [2, 3])
def test_log_conformation_equation_is_the_equation_for_c(dim):
    for case in computed(dim):
        conformation, gradient = expm(case["psi"]), case["gradient"]
        if np.ptp(np.linalg.eigvalsh(case["psi"])) < 8:  # beyond, P(C) C⁻¹ itself loses digits
            expected = gradient @ conformation + conformation @ gradient.T
            expected -= MODE.model.relaxation(conformation)
            assert_close(frechet(case["psi"], case["rate"]), expected)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_tiny_stretch_keeps_its_digits(dim):
    case = computed(dim)[4]
    assert_close(case["stretch"], case["psi"] + case["psi"] @ case["psi"] / 2)
