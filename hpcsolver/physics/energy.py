"""Where the work done on a polymer mode goes. The equation for Ψ, times T/2, says for any model

    T : ε  =  T : (DΨ/Dt) / 2  +  T : P(C) C⁻¹ / (2λ)

because T commutes with Ψ. The first term is the rate at which free energy is stored in a fluid
particle, and the second is dissipated. A polymer that slips follows only (1 - ξ) ε, so both terms
are then divided by 1 - ξ.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from hpcsolver.physics.fluid import Mode
from hpcsolver.physics.models import Model, Tensor
from hpcsolver.physics.pointwise import Trace
from hpcsolver.physics.polymer import Polymer
from hpcsolver.physics.structure import seeing
from hpcsolver.physics.tensors import Components, basis, double_dot, symmetric
from hpcsolver.symbolic.derivatives import settled
from hpcsolver.symbolic.graph import Graph, Scalar, evaluate


def stress_and_power(
    mode: Mode, psi: Tensor, components: Components, around: Sequence[Any] = ()
) -> tuple[Tensor, Tensor, Tensor]:
    """Return T, what multiplies DΨ/Dt in the stored power, and the dissipated power.

    The first axis of the mode's unknown Ψ, and of both tensors, runs over `tensors.basis`. The last
    result needs `around` for a structured model: p, θ, the nine of λ ∇u, and its scalars' unknowns.
    """
    inputs, outputs = _traced(mode.model, tuple(components))
    given = dict.fromkeys(inputs, 0.0) | dict(zip(inputs, [mode.modulus, *psi, *around]))
    *tensors, loss = np.broadcast_arrays(*evaluate(outputs, given))
    stress, storing = np.split(np.array(tensors), 2)
    share = mode.model.strain_share()
    return stress, storing / share, loss / (share * mode.relaxation_time)


def traced_polymer(graph: Graph, model: Model, kept: Components) -> tuple[list[Scalar], Polymer]:
    """Return a mode with λ = 1, after its inputs: its modulus, and the coordinates of its Ψ."""
    tensors = dict(zip(kept, basis(kept), strict=True))
    inputs = {component: graph.input(str(component)) for component in kept}
    psi = symmetric(lambda i, j: inputs[i, j] * tensors[i, j][i, j], kept)
    modulus: Scalar = graph.input("modulus")  # it sets a solid's strain at yield too
    return [modulus, *inputs.values()], Polymer(Mode(model, modulus, 1.0), psi)


def coordinates(wholes: Sequence[Tensor], kept: Components) -> list[Scalar]:
    """Return those of some traced tensors, one after another."""
    return [whole[c] / unit[c] for whole in wholes for c, unit in zip(kept, basis(kept))]


@lru_cache(maxsize=256)
def _traced(model: Model, components: Components) -> Trace:
    graph = Graph()
    p, theta, *rest = around = [graph.input(k) for k in range(11 + len(model.scalars))]
    flow = np.array(rest[:9], dtype=object).reshape(3, 3)
    model = seeing(model, flow, rest[9:], pressure=p, temperature=theta)
    inputs, polymer = traced_polymer(graph, model, components)
    outputs = coordinates([polymer.stress, polymer.stored_power()], components)
    return [*inputs, *around], settled(
        [*outputs, double_dot(polymer.stress, polymer.relaxation()) / 2]
    )
