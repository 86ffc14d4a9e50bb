"""Developed inflows, on surfaces made by hand."""

import numpy as np
import pytest
from inlets import SHAPES, SYMMETRY, WALL, WALLS, line, random_error, square
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

from hpcsolver.boundaries.developed.inlet import Inlet, Neighbour
from hpcsolver.errors import InputError
from hpcsolver.mesh.part import Surface
from hpcsolver.physics import models
from hpcsolver.physics.fluid import Fluid, Mode

OLDROYD = Fluid(0, 0.59, (Mode(models.OldroydB(), 0.41, 0.7),))


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("size", [1, 1e-4])
def test_channel_at_an_angle_is_the_parabola(order, size):
    flow, across = np.array([0.6, 0.8]), np.array([-0.8, 0.6])
    inlet = Inlet("in", line(size * (3 + across), size * (3 - across), 3, order), order, False)
    y = (inlet.points / size - 3) @ across
    velocity, gradients = inlet.developed(OLDROYD, 2 * size, WALLS)
    assert velocity / size == pytest.approx(np.outer(3 * (1 - y**2), flow), abs=1e-10)
    expected = -6 * y[:, None, None] * np.outer(flow, across)
    assert gradients[:, :2, :2] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_thinning_fluid_in_half_channel_and_pipe(axisymmetric):
    # Without solvent a linear PTT fluid has shear rate τ (1 + 2 ε λ² τ²) for μ = 1, and τ = G y.
    cubic, stress = 2 * 0.25 * 2.0**2, 3.0

    def speed(y):
        return stress * (1 - y**2) / 2 + cubic * stress**3 * (1 - y**4) / 4

    mean = quad(lambda y: speed(y) * (2 * y if axisymmetric else 1), 0, 1)[0]
    inlet = Inlet("in", line([0, 1], [0, 0], 2, 4), 4, axisymmetric)
    fluid = Fluid(0, 0, (Mode(models.LinearPTT(0.25), 1, 2.0),))
    velocity, gradients = inlet.developed(fluid, mean, {"first": WALL, "last": SYMMETRY})
    y = inlet.points[:, 1]
    assert velocity[:, 0] == pytest.approx(speed(y), abs=1e-6 * mean)
    assert gradients[:, 0, 1] == pytest.approx(-stress * y - cubic * (stress * y) ** 3, abs=1e-4)


def test_annulus_with_a_moving_core():
    inlet = Inlet("in", line([0, 1], [0, 0.2], 32), 2, True)
    r = inlet.points[:, 1]

    def speed(r):
        return 1 - r**2 + 0.5 * np.log(r) / np.log(0.2)

    core = Neighbour("wall", lambda points: np.array([[speed(0.2), 0]]))
    mean = quad(lambda r: 2 * r * speed(r), 0.2, 1)[0] / 0.96
    velocity, gradients = inlet.developed(OLDROYD, mean, {"first": WALL, "last": core})
    assert velocity[:, 0] == pytest.approx(speed(r), abs=1e-6)
    assert gradients[:, 0, 1] == pytest.approx(-2 * r + 0.5 / r / np.log(0.2), abs=1e-5)


@pytest.mark.parametrize("mean", [1e-6, 1, -30, 1e3])
@pytest.mark.parametrize("model", [models.Giesekus(0.4), models.ExponentialPTT(0.3)], ids=repr)
def test_a_coarse_inflow_carries_the_exact_flow_rate(model, mean):
    fluid = Fluid(0, 1e-3, (Mode(model, 1, 1.0), Mode(model, 0.3, 0.01)))
    u = Inlet("in", line([0, 1], [0, 0], 3), 2, False).developed(fluid, mean, WALLS)[0][:, 0]
    assert u @ [1, 4, 2, 4, 2, 4, 1] / 18 == pytest.approx(mean, rel=1e-12)
    assert u == pytest.approx(u[::-1], abs=1e-7 * abs(mean))


@pytest.mark.parametrize("shape", SHAPES)
def test_random_fluids_in_any_units_have_a_developed_flow(shape):
    assert max(random_error(shape, seed) for seed in range(5 if shape == "duct" else 15)) < 1e-4


@pytest.mark.parametrize("surface", [line([0, 1], [0, 0], 4), square(3)], ids=["pipe", "duct"])
def test_a_melt_that_barely_thins_flows_as_a_newtonian_fluid(surface):
    """As on the way up from Stokes flow. Newton's steps are then close to the rounding errors."""
    inlet = Inlet("in", surface, 2, "first" in surface.rims)
    rims = dict.fromkeys(surface.rims, WALL) | {"last": SYMMETRY}
    newtonian = inlet.developed(Fluid(0, 1), 2.4, rims)[0]
    for ramp in np.geomspace(1e-5, 1e-3, 100):
        modes = [(0.25, 900, 0.02 * ramp), (0.2, 400, 0.3 * ramp)]
        melt = Fluid(0, 20, tuple(Mode(models.Giesekus(alpha), *rest) for alpha, *rest in modes))
        assert inlet.developed(melt, 2.4, rims)[0] == pytest.approx(newtonian, abs=1e-4)


def test_thinning_fluid_in_an_annulus():
    """With γ̇ = τ (1 + 2 τ²) as above, and τ = 1/r - 3r, which changes sign in the gap."""

    def rate(r):
        return (1 / r - 3 * r) * (1 + 2 * (1 / r - 3 * r) ** 2)

    def speed(r):
        return -quad(rate, r, 1)[0]

    inlet = Inlet("in", line([0, 1], [0, 0.2], 16, 4), 4, True)
    core = Neighbour("wall", lambda points: np.array([[speed(0.2), 0]]))
    mean = quad(lambda r: 2 * r * speed(r), 0.2, 1)[0] / 0.96
    fluid = Fluid(0, 0, (Mode(models.LinearPTT(0.25), 1, 2.0),))
    velocity, gradients = inlet.developed(fluid, mean, {"first": WALL, "last": core})
    r = inlet.points[:, 1]
    assert velocity[:, 0] == pytest.approx(list(map(speed, r)), abs=1e-5)
    assert gradients[:, 0, 1] == pytest.approx(rate(r), rel=1e-5, abs=1e-5)


def test_separate_pieces_each_flow_inwards():
    left, right = line([-1, 1], [-1, 0]), line([1, 0], [1, 3])
    facets = np.vstack([left.facets, right.facets + 17])
    rims = {"wall": np.array([0, 16, 17, 33])}
    both = Surface(np.vstack([left.points, right.points]), np.arange(34), facets, rims)
    velocity, _ = Inlet("in", both, 2, False).developed(OLDROYD, 2, {"wall": WALL})
    assert velocity[[8, 25]] == pytest.approx(np.array([[3, 0], [-3, 0]]))


def test_without_walls_the_flow_is_a_plug():
    ends = {
        "first": Neighbour("periodic", partner="last"),
        "last": Neighbour("periodic", partner="first"),
    }
    velocity, gradients = Inlet("in", line([0, 1], [0, 0]), 2, False).developed(OLDROYD, 2, ends)
    assert velocity == pytest.approx(np.tile([2, 0], (17, 1)))
    assert not gradients.any()


def test_square_duct():
    turn = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    inlet = Inlet("in", square(10, turn), 2, False)
    velocity, _ = inlet.developed(OLDROYD, 1, dict.fromkeys(inlet.surface.rims, WALL))
    n = np.arange(1, 40, 2)
    centre = 16 / np.pi**3 * np.sum((-1) ** (n // 2) * (1 - 1 / np.cosh(n * np.pi / 2)) / n**3)
    assert velocity[220] == pytest.approx(centre / 0.1405770 * turn[:, 0], rel=3e-4)


@pytest.mark.parametrize("kind", ["symmetry", "periodic"])
def test_a_slit_in_three_dimensions_is_the_channel(kind):
    fluid = Fluid(0, 0.1, (Mode(models.Giesekus(0.2), 1, 1.0),))
    sides = {"back": Neighbour(kind, partner="front"), "front": Neighbour(kind, partner="back")}
    slit = Inlet("in", square(12), 2, False).developed(
        fluid, 1, {"low": WALL, "high": WALL, **sides}
    )
    channel = Inlet("in", line([0, 1], [0, -1], 12), 2, False).developed(fluid, 1, WALLS)
    assert np.abs(slit[0][:, 0].reshape(25, 25).T - channel[0][::-1, 0]).max() < 2e-3
    assert np.abs(slit[1][:, 0, 1].reshape(25, 25).T - channel[1][::-1, 0, 1]).max() < 0.1


def test_refusals():
    inlet = Inlet("in", line([0, 1], [0, -1]), 2, False)
    banding = Fluid(0, 0.01, (Mode(models.Giesekus(0.9), 1, 1.0),))
    assert inlet.developed(banding, 0.1, WALLS)[0][8, 0] == pytest.approx(0.15, rel=0.02)
    with pytest.raises(InputError, match=r"boundary.in.*stops rising at a shear rate of 1\.\d"):
        inlet.developed(banding, 2, WALLS)
    with pytest.raises(InputError, match=r"at \(0, -1\) it meets the outflow boundary 'last'"):
        inlet.developed(OLDROYD, 1, {"first": WALL, "last": Neighbour("outflow")})
    bent = line([0, 1], [0, -1])
    bent.points[:, 0] = 0.1 * bent.points[:, 1] ** 2
    with pytest.raises(InputError, match="needs a flat inflow"):
        Inlet("in", bent, 2, False).developed(OLDROYD, 1, WALLS)


@pytest.mark.parametrize("bend", [0, 0.3])
@pytest.mark.parametrize("slant", [0, 0.8])
def test_any_cut_through_a_parallel_flow_gives_its_shear(slant, bend):
    surface = line([slant, 1], [0, 0], 16)
    surface.points[:, 0] += bend * surface.points[:, 1] ** 2
    inlet = Inlet("in", surface, 2, False)
    expected = np.zeros((33, 3, 3))
    expected[:, 0, 1] = np.pi * np.cos(np.pi * inlet.points[:, 1])
    found = inlet.shear(lambda points: np.outer(np.sin(np.pi * points[:, 1]), [1, 0]))
    assert found == pytest.approx(expected, abs=1e-5)


def test_swirl_adds_no_shear():
    inlet = Inlet("in", square(2), 2, False)

    def velocity(points):
        _, y, z = points.T
        return np.stack([(1 - y**2) * (1 - z**2), -z, y], axis=1)

    _, y, z = inlet.points.T
    expected = np.zeros((25, 3, 3))
    expected[:, 0, 1], expected[:, 0, 2] = -2 * y * (1 - z**2), -2 * z * (1 - y**2)
    assert inlet.shear(velocity) == pytest.approx(expected, abs=1e-9)
