"""Any model in a flow that is the same everywhere: its steady state, and the state for a stress.

With W = λ ∇u, the steady conformation solves P(C) - W C - C Wᵀ = 0. That has several roots; the
physical one is positive definite and stable. Rows that have none come back as NaN. For a
polymer that slips, W = λ (∇u - ξ ε). A *state* is a row as in `pointwise.motion`.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hpcsolver.physics import pointwise
from hpcsolver.physics.derived import shear_rate
from hpcsolver.physics.fluid import Fluid, Mode
from hpcsolver.physics.models import IDENTITY, Model, Tensor
from hpcsolver.physics.tensors import ALL_SIX

Rows = NDArray[np.intp]

ROWS, COLUMNS = np.transpose(ALL_SIX)
BASIS = np.zeros((6, 3, 3))  # the tensor that each of the first six entries of a state multiplies
BASIS[range(6), ROWS, COLUMNS] = BASIS[range(6), COLUMNS, ROWS] = 1

SHEAR = np.outer(IDENTITY[0], IDENTITY[1])  # the gradient of u = (y, 0, 0)
# The Weissenberg numbers of `shear_table`. The lowest are for the creep below a yield stress.
TABULATED = np.logspace(-12, 6, 289)


def steady_conformation(mode: Mode, velocity_gradients: Tensor) -> Tensor:
    """Return C for each velocity gradient, (∇u)ᵢⱼ = ∂uᵢ/∂xⱼ: (n, 3, 3) to (n, 3, 3)."""
    axes, state = _steady_in_own_axes(mode, velocity_gradients)
    return _symmetric(IDENTITY + axes @ (conformation_of(state) - IDENTITY) @ _transposed(axes))


def steady_log_conformation(mode: Mode, velocity_gradients: Tensor) -> Tensor:
    """Return Ψ = log C for each velocity gradient."""
    axes, state = _steady_in_own_axes(mode, velocity_gradients)
    return _symmetric(axes @ logarithm(conformation_of(state)) @ _transposed(axes))


def steady_scalars(mode: Mode, velocity_gradients: Tensor) -> Tensor:
    """Return the unknowns of the model's scalars, in a row for each velocity gradient."""
    return _steady_in_own_axes(mode, velocity_gradients)[1][:, 6:]


def scalars_as_if_sheared(mode: Mode, velocity_gradients: Tensor) -> list[Tensor]:
    """Return those of steady shear at each gradient's γ̇."""
    table = _shear_states(mode.model.at_modulus(mode.modulus))
    known = np.isfinite(_largest(table))
    weissenberg = mode.relaxation_time * shear_rate(2 * _symmetric(velocity_gradients))
    return [np.interp(weissenberg, TABULATED[known], column) for column in table[known, 6:].T]


def at_rest(model: Model, count: int) -> Tensor:
    """Return so many states of rest."""
    return np.tile(np.append(IDENTITY[ROWS, COLUMNS], np.zeros(len(model.scalars))), (count, 1))


def conformation_of(state: Tensor) -> Tensor:
    """Return the C of some states."""
    return np.asarray(state[..., [[0, 1, 4], [1, 2, 5], [4, 5, 3]]])


def as_if_sheared(mode: Mode, velocity_gradients: Tensor) -> Tensor:
    """Return Ψ of steady shear at each gradient's γ̇: (..., 3, 3). It is a guess in other flows.

    With N = ∇u / |∇u|, which is x yᵀ in shear along x, it is a sum of N Nᵀ, N + Nᵀ, Nᵀ N and I.
    Unlike the true steady state in extension, it always exists and is moderate.
    """
    table = logarithm(shear_table(mode.model.at_modulus(mode.modulus)))
    known = np.isfinite(_largest(table))
    rates = shear_rate(2 * _symmetric(velocity_gradients))[..., None, None]
    places = np.log(mode.relaxation_time * rates + 1e-300), np.log(TABULATED[known])
    xx, xy, yy, zz = (
        np.interp(*places, row) for row in table[known].reshape(-1, 9).T[[0, 1, 4, 8]]
    )
    size = np.linalg.norm(velocity_gradients, axis=(-2, -1), keepdims=True)
    n = velocity_gradients / (size + 1e-300)
    along, across = n @ _transposed(n), _transposed(n) @ n
    return np.asarray(
        (xx - zz) * along + 2 * xy * _symmetric(n) + (yy - zz) * across + zz * IDENTITY
    )


def solvent_stress(fluid: Fluid, velocity_gradients: Tensor) -> Tensor:
    """Return 2 μS ε."""
    twice = 2 * _symmetric(velocity_gradients)
    return np.asarray(fluid.solvent_at(shear_rate(twice))[:, None, None] * twice)


def steady_stress(fluid: Fluid, velocity_gradients: Tensor) -> Tensor:
    """Return the stress of solvent and polymer together, 2 μS ε + T."""
    stress = solvent_stress(fluid, velocity_gradients)
    for mode in fluid.modes:
        conformation = steady_conformation(mode, velocity_gradients)
        stress = stress + mode.modulus * pointwise.stress(mode.model, conformation)
    return stress


def conformation_for_stress(mode: Mode, stresses: Tensor) -> Tensor:
    """Return the C for which μP/λ · S(C) is each given polymer stress."""
    target = stresses / mode.modulus

    def misfit(rows: Rows, state: Tensor) -> Tensor:
        return (pointwise.stress(mode.model, conformation_of(state)) - target[rows])[
            :, ROWS, COLUMNS
        ]

    def slopes(rows: Rows, state: Tensor) -> Tensor:
        derivative = pointwise.stress_derivative(mode.model, conformation_of(state))
        return np.tensordot(derivative[:, ROWS, COLUMNS], BASIS, ((2, 3), (1, 2)))

    rest = at_rest(mode.model, len(target))[:, :6]
    state = _newton(rest, misfit, slopes, size=_largest(target), iterations=100)
    state[~_positive_definite(state)] = np.nan
    return conformation_of(state)


def logarithm(conformation: Tensor) -> Tensor:
    """Return log C. Working on C - I keeps the digits of a polymer that is almost at rest."""
    known = np.isfinite(conformation).all(axis=(1, 2))
    stretches, axes = np.linalg.eigh(conformation[known] - IDENTITY)
    result = np.full(conformation.shape, np.nan)
    result[known] = (axes * np.log1p(stretches)[:, None, :]) @ _transposed(axes)
    return result


def shear_table(model: Model) -> Tensor:
    """Return C in simple shear at TABULATED."""
    return conformation_of(_shear_states(model))


@lru_cache(maxsize=64)
def _shear_states(model: Model) -> Tensor:
    """They serve every relaxation time, so they are kept."""
    return _from_rest(model, TABULATED[:, None, None] * SHEAR)


def shear_stress_table(model: Model) -> tuple[Tensor, Tensor]:
    """Return S₁₂ in simple shear at TABULATED, and its derivative by the Weissenberg number."""
    conformation = conformation_of(state := _shear_states(model))
    with np.errstate(all="ignore"):
        slopes = pointwise.motion_derivative(model, TABULATED[:, None, None] * SHEAR, state)
        change = conformation_of(_solve(slopes[..., :-1], -slopes[..., -1]))
        slope = pointwise.stress_derivative(model, conformation)[:, 0, 1] * change
        return pointwise.stress(model, conformation)[:, 0, 1], slope.sum(axis=(1, 2))


def _steady_in_own_axes(mode: Mode, velocity_gradients: Tensor) -> tuple[Tensor, Tensor]:
    """Return axes in which a simple shear reads u = (y, 0, 0), and the state in those axes.

    In any others, rounding in the large stretch along the flow would swamp the rest of C.
    """
    model = mode.model.at_modulus(mode.modulus)
    flow = mode.relaxation_time * np.asarray(velocity_gradients, dtype=float)
    unit = flow / np.maximum(_largest(flow), 1e-300)[:, None, None]
    axes = np.linalg.eigh(unit @ _transposed(unit) - _transposed(unit) @ unit)[1][:, :, [2, 0, 1]]
    flow = _transposed(axes) @ flow @ axes
    sheared = _largest(flow * (1 - SHEAR)) <= 1e-12 * _largest(flow)
    backward = sheared & (flow[:, 0, 1] < 0)
    axes[backward, :, 0] *= -1
    flow[sheared] = np.abs(flow[sheared]) * SHEAR

    state = at_rest(model, len(flow)) * np.nan
    if sheared.any():
        guess = [np.interp(flow[sheared, 0, 1], TABULATED, c) for c in _shear_states(model).T]
        state[sheared] = _steady_near(model, flow[sheared], np.transpose(guess))
    rest = ~_positive_definite(state)
    state[rest] = _from_rest(model, flow[rest])
    return axes, state


def _from_rest(model: Model, flow: Tensor) -> Tensor:
    """Follow the physical root as the flow grows, in strides as long as each row allows."""
    count = len(flow)
    state, reached, stride = at_rest(model, count), np.zeros(count), np.full(count, 4.0)
    share = np.ones(count)  # the whole flow at once is enough for a linear model
    rows = np.arange(count)
    for _ in range(300):
        if not len(rows):
            break
        trial_flow = share[rows, None, None] * flow[rows]
        trial = _steady_near(model, trial_flow, state[rows])
        good = _positive_definite(trial)
        if good.any():
            slopes = pointwise.motion_derivative(model, trial_flow[good], trial[good])
            good[good] = np.linalg.eigvals(slopes[..., :-1]).real.max(axis=1) < 0
        state[rows[good]], reached[rows[good]] = trial[good], share[rows[good]]
        stride[rows] = np.where(good, np.minimum(stride[rows] ** 1.5, 30), np.sqrt(stride[rows]))
        first = np.minimum(share / 4, 0.25 / np.maximum(_largest(flow), 0.25))
        share = np.where(reached > 0, np.minimum(reached * stride, 1), first)
        rows = np.flatnonzero((reached < 1) & (stride > 1 + 1e-5))
    state[reached < 1] = np.nan
    return state


def _steady_near(model: Model, flow: Tensor, guess: Tensor) -> Tensor:
    return _newton(
        guess,
        lambda rows, state: pointwise.motion(model, flow[rows], state),
        lambda rows, state: pointwise.motion_derivative(model, flow[rows], state)[..., :-1],
        size=_largest(flow),
        iterations=10,
    )


def _newton(
    guess: Tensor,
    residual: Callable[[Rows, Tensor], Tensor],
    jacobian: Callable[[Rows, Tensor], Tensor],
    size: Tensor,
    iterations: int,
) -> Tensor:
    """Solve each row's equation, whose terms are about `size` times C. NaN where that fails."""
    root, rows, state = np.full(guess.shape, np.nan), np.arange(len(guess)), np.array(guess)
    rest = np.append(IDENTITY[ROWS, COLUMNS], np.zeros(guess.shape[1] - 6))
    with np.errstate(all="ignore"):
        error = residual(rows, state)
        for _ in range(iterations):
            step = _solve(jacobian(rows, state), error)
            diagonal = np.sqrt(np.abs(state[:, [0, 2, 3]]))
            sizes = np.hstack([diagonal[:, ROWS] * diagonal[:, COLUMNS], 1 + abs(state[:, 6:])])
            done = _largest(step / sizes) < 1e-7
            # A stiff solid yields while C - I is still tiny. C itself is rounded at 1e-16.
            done &= _largest(step) < 1e-5 * _largest(state - rest) + 1e-14
            # Beside the pole of a finite spring, steps are short although the root is far.
            done &= _largest(error) < 1e-4 * (1 + size[rows]) * _largest(state)
            root[rows[done]] = state[done] - step[done]
            going = ~done & np.isfinite(_largest(step))
            rows, state, step = rows[going], state[going], step[going]
            if not len(rows):
                break
            error = residual(rows, state - step)
            for _ in range(40):  # back off to where the model is defined
                beyond = ~np.isfinite(_largest(error))
                if not beyond.any():
                    break
                step[beyond] /= 2
                error[beyond] = residual(rows[beyond], state[beyond] - step[beyond])
            state = state - step
    return root


def _solve(matrices: Tensor, right: Tensor) -> Tensor:
    """Solve each row's system. A singular matrix gives NaN."""
    try:
        return np.linalg.solve(matrices, right[..., None])[..., 0]
    except np.linalg.LinAlgError:
        regular, solution = np.abs(np.linalg.slogdet(matrices)[0]) == 1, right * np.nan
        solution[regular] = np.linalg.solve(matrices[regular], right[regular, :, None])[..., 0]
        return solution


def _positive_definite(state: Tensor) -> NDArray[np.bool_]:
    """Sylvester's criterion. False for NaN."""
    xx, xy, yy, zz, xz, yz = state[:, :6].T
    with np.errstate(all="ignore"):
        minor = xx * yy - xy**2
        return (xx > 0) & (minor > 0) & (minor * (xx * zz - xz**2) > (xx * yz - xy * xz) ** 2)


def _largest(rows: Tensor) -> Tensor:
    return np.asarray(np.abs(rows).max(axis=tuple(range(1, rows.ndim))))


def _transposed(tensors: Tensor) -> Tensor:
    return np.swapaxes(tensors, -1, -2)


def _symmetric(tensors: Tensor) -> Tensor:
    return np.asarray((tensors + _transposed(tensors)) / 2)
