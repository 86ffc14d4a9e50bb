"""Steady homogeneous flow of every model."""

import numpy as np
import pytest
from rheometry import ALL_MODELS, integrated, relative_viscosity
from scipy.spatial.transform import Rotation

from hpcsolver.physics import homogeneous, models
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.homogeneous import SHEAR
from hpcsolver.studies.rheometer import steady_shear

every_model = pytest.mark.parametrize("model", ALL_MODELS, ids=repr)
TURN = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
UNIAXIAL = np.diag([1, -0.5, -0.5])


@every_model
def test_shear_viscosity_matches_the_closed_form_at_any_rate(model):
    wi = np.logspace(-9, 4, 40)
    fluid = Fluid(0, 0, (Mode(model, 3.0, 0.02),))
    expected = [3 * relative_viscosity(model, w) for w in wi]
    assert steady_shear(fluid, wi / 0.02)["viscosity"] == pytest.approx(expected, rel=1e-8)


@every_model
@pytest.mark.parametrize("wi", [1e-9, -0.7, 1e4])
def test_a_turned_shear_gives_the_turned_state(model, wi):
    flows = np.array([wi * SHEAR, wi * TURN @ SHEAR @ TURN.T])
    plain, turned = homogeneous.steady_log_conformation(Mode(model, 1, 1), flows)
    assert np.abs(turned - TURN @ plain @ TURN.T).max() < 1e-6 * np.abs(plain).max()
    assert plain[0, 1] * wi > 0


@every_model
def test_the_guess_from_a_shear_rate_is_the_steady_state_in_shear(model):
    flows, mode = np.array([-0.7 * SHEAR, 300 * TURN @ SHEAR @ TURN.T]), Mode(model, 1, 1)
    steady = homogeneous.steady_log_conformation(mode, flows)
    assert homogeneous.as_if_sheared(mode, flows) == pytest.approx(steady, abs=0.01)


def test_log_conformation_of_oldroyd_b():
    mode = Mode(models.OldroydB(), 1, 0.5)
    psi, rest = homogeneous.steady_log_conformation(mode, np.array([-SHEAR, 0 * SHEAR]))
    assert psi[[0, 0, 1], [0, 1, 1]] == pytest.approx([0.32677625, -0.43040894, -0.10363269])
    assert not rest.any()


@every_model
def test_other_flows_reach_the_state_that_start_up_does(model):
    flows = [0.3 * UNIAXIAL, TURN @ (2 * SHEAR - 0.4 * SHEAR.T + 0.1 * UNIAXIAL) @ TURN.T]
    if not isinstance(model, models.OldroydB):
        flows += [3 * UNIAXIAL, -5 * UNIAXIAL]
    found = homogeneous.steady_conformation(Mode(model, 1, 1), np.array(flows))
    for flow, conformation in zip(flows, found, strict=True):
        expected = integrated(model, flow, [100])[0]
        assert np.abs(conformation - expected).max() < 1e-7 * expected.max()


@pytest.mark.parametrize("model", ALL_MODELS[1:], ids=repr)
def test_bounded_models_have_a_steady_extension_at_any_rate(model):
    wi = np.logspace(-9, 4, 14)
    stress = homogeneous.steady_stress(
        Fluid(0, 0, (Mode(model, 1, 1),)), wi[:, None, None] * UNIAXIAL
    )
    viscosity = (stress[:, 0, 0] - stress[:, 1, 1]) / wi
    assert viscosity[0] == pytest.approx(3, rel=1e-5)
    assert (viscosity > 0).all()
    if isinstance(model, models.Giesekus):
        assert viscosity[-1] == pytest.approx(2 / model.alpha, rel=1e-3)


def test_oldroyd_b_has_no_steady_extension_from_one_half():
    wi = np.array([0.4999, 0.5, 0.51, 3])
    found = homogeneous.steady_conformation(
        Mode(models.OldroydB(), 1, 1), wi[:, None, None] * UNIAXIAL
    )
    assert found[0, 0, 0] == pytest.approx(5000)
    assert np.isnan(found[1:]).all()


@every_model
def test_a_stress_gives_back_its_conformation(model):
    mode = Mode(model, 3.0, 0.5)
    stretches = [(1, 1, 1), (1e-3, 0.5, 2), (98, 1.9, 0.09), (30, 30, 30)]
    states = np.array([TURN @ np.diag(s) @ TURN.T for s in stretches])
    stresses = np.array([6 * model.stress(c) for c in states] + [np.diag([0, -7.0, 0])])
    found = homogeneous.conformation_for_stress(mode, stresses)
    assert np.abs(found[:-1] - states).max() < 1e-8
    assert np.isnan(found[-1]).all()
