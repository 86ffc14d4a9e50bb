"""A fluid in the flows of a rheometer. Each test returns a table: columns by name."""

from itertools import count

import numpy as np

from hpcsolver.errors import ConvergenceError
from hpcsolver.physics import homogeneous, pointwise
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.homogeneous import SHEAR
from hpcsolver.physics.models import IDENTITY, Tensor

Table = dict[str, Tensor]

# Velocity gradients at unit rate. Each stretches along x and squeezes along y.
EXTENSIONS = {
    "uniaxial": np.diag([1.0, -0.5, -0.5]),
    "planar": np.diag([1.0, -1.0, 0.0]),
    "biaxial": np.diag([1.0, -2.0, 1.0]),
}
NEAR_REST = IDENTITY + 1e-20 * (SHEAR + SHEAR.T)  # at rest itself, Saramito's solid counts as fluid
HENCKY_STRAIN = 7.0  # where start-up of extension ends, about as far as a filament stretcher gets
MOST_EVALUATIONS = 100_000  # of one mode's rate; a start-up usually needs a thousand or two


def steady_shear(fluid: Fluid, rates: Tensor) -> Table:
    """Return the viscosity and the stresses in steady simple shear."""
    stress = homogeneous.steady_stress(fluid, rates[:, None, None] * SHEAR)
    return {"shear_rate": rates} | _shear_functions(stress, rates)


def steady_extension(fluid: Fluid, rates: Tensor) -> Table:
    """Return (σ_xx - σ_yy) / rate in each extension. NaN where there is no steady state."""
    gradients = np.vstack([rates[:, None, None] * flow for flow in EXTENSIONS.values()])
    stress = homogeneous.steady_stress(fluid, gradients)
    viscosities = (stress[:, 0, 0] - stress[:, 1, 1]).reshape(len(EXTENSIONS), -1) / rates
    names = [f"{name}_viscosity" for name in EXTENSIONS]
    return {"extension_rate": rates} | dict(zip(names, viscosities, strict=True))


def solvent_at_rest(fluid: Fluid) -> float:
    """Return the solvent's viscosity, or NaN if it has no limit as the shear rate vanishes."""
    slow, slower = fluid.solvent_at(np.array([1e-100, 1e-120]))
    return float(slow) if np.isclose(slow, slower, rtol=1e-3, atol=0) else np.nan


def oscillation(fluid: Fluid, frequencies: Tensor) -> Table:
    """Return the moduli in oscillatory shear of small amplitude.

    Near rest P₁₂ = a C₁₂ and S₁₂ = b C₁₂, so a mode adds iω μP (1 - ξ) b / (a + iωλ) to G' + iG''.
    """
    viscosity = np.full(frequencies.shape, complex(solvent_at_rest(fluid)))
    for mode in fluid.modes:
        a, b = (
            np.sum(derivative(mode.model, NEAR_REST[None])[0, 0, 1] * (SHEAR + SHEAR.T))
            for derivative in (pointwise.relaxation_derivative, pointwise.stress_derivative)
        )
        b *= mode.model.strain_share()
        viscosity += mode.viscosity * b / (a + 1j * frequencies * mode.relaxation_time)
    return {
        "angular_frequency": frequencies,
        "storage_modulus": 0.0 - frequencies * viscosity.imag,
        "loss_modulus": frequencies * viscosity.real,
        "complex_viscosity": np.abs(viscosity),
    }


def start_up_shear(fluid: Fluid, rates: Tensor, times: Tensor) -> Table:
    """Return the growth of the stresses after shear begins, for each rate in turn."""
    stress = _start_up(fluid, rates[:, None, None] * times[-1] * SHEAR, times[-1:], times)
    rates, times = np.repeat(rates, len(times)), np.tile(times, len(rates))
    return {"shear_rate": rates, "t": times} | _shear_functions(stress, rates)


def start_up_extension(fluid: Fluid, rates: Tensor, times: Tensor) -> Table:
    """Return the same for uniaxial extension. Times shrink so as to end by HENCKY_STRAIN."""
    ends = np.minimum(times[-1], HENCKY_STRAIN / rates)
    stress = _start_up(fluid, (rates * ends)[:, None, None] * EXTENSIONS["uniaxial"], ends, times)
    rates, times = np.repeat(rates, len(times)), np.outer(ends / times[-1], times).ravel()
    return {
        "extension_rate": rates,
        "t": times,
        "hencky_strain": rates * times,
        "uniaxial_viscosity": (stress[:, 0, 0] - stress[:, 1, 1]) / rates,
    }


def remarks(shear: Table, extension: Table) -> list[str]:
    """Return what the steady tables show that will matter in a simulation."""
    found = []
    falling = shear["shear_rate"][1:][~(np.diff(shear["shear_stress"]) > 0)]
    if len(falling):
        found.append(
            f"The shear stress has stopped rising at a rate of {falling[0]:.3g}. "
            "Faster shear is unstable, and forms bands."
        )
    unbounded = extension["extension_rate"][np.isnan(extension["uniaxial_viscosity"])]
    if len(unbounded):
        found.append(
            f"Extension has no steady state at a rate of {unbounded[0]:.3g}: the polymer deforms "
            "without bound, and the table says nan."
        )
    return found


def _shear_functions(stress: Tensor, rates: Tensor) -> Table:
    differences = -np.diff(np.einsum("nii->in", stress), axis=0)
    # A model with no second difference should show 0, not rounding.
    differences[1, np.abs(differences[1]) < 1e-9 * np.abs(stress).max(axis=(1, 2))] = 0
    return {
        "viscosity": stress[:, 0, 1] / rates,
        "shear_stress": stress[:, 0, 1],
        "N1": differences[0],
        "N2": differences[1],
    }


def _start_up(fluid: Fluid, strains: Tensor, ends: Tensor, times: Tensor) -> Tensor:
    """Return the stress in flows with ∇u = strain / end, at `times` scaled to each one's end."""
    gradients = strains / ends[:, None, None]
    solvent = homogeneous.solvent_stress(fluid, gradients)
    stress = np.repeat(solvent, len(times), axis=0)
    for mode in fluid.modes:
        conformation = _integrate(mode, gradients, ends, times / times[-1])
        stress += mode.modulus * pointwise.stress(mode.model, conformation)
    return np.asarray(stress)


def _integrate(mode: Mode, gradients: Tensor, ends: Tensor, shares: Tensor) -> Tensor:
    """Integrate the states from rest, for all flows as one stiff system in the time t / end."""
    from scipy.integrate import solve_ivp
    from scipy.linalg import block_diag

    flow, pace = mode.relaxation_time * gradients, ends[:, None] / mode.relaxation_time

    rest = homogeneous.at_rest(mode.model, len(flow))

    evaluations = count()
    lost = f"The start-up of {mode.model} could not be followed. Try a lower --start-up rate."

    def rate(_: float, unknowns: Tensor) -> Tensor:
        if next(evaluations) > MOST_EVALUATIONS:
            raise ConvergenceError(lost)
        state = rest + unknowns.reshape(rest.shape)
        return np.ravel(pace * pointwise.motion(mode.model, flow, state))

    def jacobian(_: float, unknowns: Tensor) -> Tensor:
        blocks = pointwise.motion_derivative(mode.model, flow, rest + unknowns.reshape(rest.shape))
        return np.asarray(block_diag(*np.nan_to_num(pace[..., None] * blocks[..., :-1])))

    # A tighter absolute tolerance would chase the rounding of I + (C - I) in the fast modes.
    none = np.zeros(rest.size)
    with np.errstate(all="ignore"):
        solution = solve_ivp(rate, (0, 1), none, "BDF", shares, jac=jacobian, rtol=3e-8, atol=1e-10)
    if not solution.success:
        raise ConvergenceError(lost)
    states = rest[:, None] + solution.y.reshape(*rest.shape, -1).swapaxes(1, 2)
    return homogeneous.conformation_of(states).reshape(-1, 3, 3)
