"""Where the work done on a polymer mode goes. The equation for Ψ, times T/2, says for any model

    T : ε  =  T : (DΨ/Dt) / 2  +  T : P(C) C⁻¹ / (2λ)

because T commutes with Ψ. The first term is the rate at which free energy is stored in a fluid
particle, and the second is dissipated.
"""

from functools import lru_cache

import numpy as np

from hpcsolver.physics.derivatives import settled
from hpcsolver.physics.fluid import Mode
from hpcsolver.physics.log_conformation import log_conformation
from hpcsolver.physics.models import IDENTITY, Model, Tensor
from hpcsolver.physics.pointwise import Trace
from hpcsolver.physics.symbolic import Graph, evaluate
from hpcsolver.physics.tensors import Components, basis, double_dot, symmetric, symmetric_product


def stress_and_dissipation(
    mode: Mode, psi: Tensor, components: Components
) -> tuple[Tensor, Tensor]:
    """Return T and T : P C⁻¹ / (2λ). The first axis of Ψ and of T runs over `tensors.basis`."""
    inputs, outputs = _traced(mode.model, tuple(components))
    *stress, loss = np.broadcast_arrays(*evaluate(outputs, dict(zip(inputs, psi, strict=True))))
    return mode.modulus * np.array(stress), mode.modulus / (2 * mode.relaxation_time) * loss


@lru_cache(maxsize=256)
def _traced(model: Model, components: Components) -> Trace:
    graph, tensors = Graph(), dict(zip(components, basis(components), strict=True))
    inputs = {component: graph.input(str(component)) for component in components}
    algebra = log_conformation(
        symmetric(lambda i, j: inputs[i, j] * tensors[i, j][i, j], components)
    )
    conformation = IDENTITY + algebra.stretch
    stress = model.stress(conformation)
    loss = double_dot(stress, symmetric_product(model.relaxation(conformation), algebra.inverse))
    coordinates = [stress[component] / tensor[component] for component, tensor in tensors.items()]
    return list(inputs.values()), settled([*coordinates, loss])
