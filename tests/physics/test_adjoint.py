"""The power that a residual in Ψ stands for, against the true power of steady shear."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hpcsolver.physics import models
from hpcsolver.physics.adjoint import excess_power
from hpcsolver.physics.energy import stress_and_power
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.homogeneous import SHEAR, steady_log_conformation
from hpcsolver.physics.polymer import log_stiffness
from hpcsolver.physics.tensors import ALL_SIX, WITH_HOOP, basis
from hpcsolver.studies.rheometer import steady_shear

MODELS = [
    models.OldroydB(),
    models.Giesekus(0.001),
    models.Giesekus(0.3),
    models.ExponentialPTT(0.1),
    models.LinearPTT(0.3, xi=0.01),
    models.FeneP(100),
    models.Saramito(yield_stress=80, modulus=350),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("components", [WITH_HOOP, ALL_SIX], ids=["2D", "3D"])
@pytest.mark.parametrize("spin", [0, 1, 3], ids=["still", "vortex", "turning"])
def test_a_small_error_in_steady_shear_is_found_in_any_frame(model, components, spin):
    mode, rates, shift = Mode(model, 700, 2), np.repeat([0.01, -1, 5, -40], 8), 1.5
    turn = Rotation.from_rotvec([0.4, -1, 2] if components == ALL_SIX else [0, 0, 2]).as_matrix()
    gradients = rates[:, None, None] * (turn @ SHEAR @ turn.T)
    psi = steady_log_conformation(mode.shifted(shift), gradients)
    psi = np.einsum("nij,kij->nk", psi, basis(components))
    psi += log_stiffness(model, psi, components, of_unknown=False)
    psi = (psi + 1e-6 * np.random.default_rng(1).normal(size=psi.shape)).T

    strain = np.einsum("nij,kij->kn", gradients, basis(components))
    power = np.sum(stress_and_power(mode, psi, components)[0] * strain, axis=0)
    true = steady_shear(Fluid(0, 0, (mode.shifted(shift),)), rates)["viscosity"] * rates**2
    # As between cylinders, the sheared fluid turns as a whole: 1 cancels its vorticity.
    turning = spin * (gradients.swapaxes(1, 2) - gradients) / 2
    change = 2 * np.einsum("nij,ln,ljm,kim->kn", turning, psi, *[basis(components)] * 2)
    found = excess_power(
        mode, components, psi, change, (gradients + turning).T.swapaxes(0, 1), shift
    )
    for estimates, errors in zip(found.reshape(4, -1), (power - true).reshape(4, -1)):
        assert np.linalg.norm(estimates - errors) < 0.02 * np.linalg.norm(errors)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("stretching", [(1, -1, 0), (1, -0.5, -0.5), (-1, 0.5, 0.5)], ids=str)
def test_an_error_in_steady_extension_is_not_overstated(model, stretching):
    mode, rates = Mode(model, 700, 2), np.repeat([0.01, 0.2], 16)
    gradients = rates[:, None, None] * np.diag(stretching)
    exact = np.einsum("nij,kij->nk", steady_log_conformation(mode, gradients), basis(ALL_SIX))
    exact += log_stiffness(model, exact, ALL_SIX, of_unknown=False)
    psi = (exact + 1e-4 * np.random.default_rng(1).normal(size=exact.shape)).T
    strain = np.einsum("nij,kij->kn", gradients, basis(ALL_SIX))
    power = np.sum(stress_and_power(mode, psi, ALL_SIX)[0] * strain, axis=0)
    found = excess_power(mode, ALL_SIX, psi, 0 * psi, gradients.transpose(1, 2, 0), 1)
    true = np.sum(stress_and_power(mode, exact.T, ALL_SIX)[0] * strain, axis=0)
    for estimates, errors in zip(found.reshape(2, -1), (power - true).reshape(2, -1)):
        assert np.linalg.norm(estimates) < 3 * np.linalg.norm(errors)
