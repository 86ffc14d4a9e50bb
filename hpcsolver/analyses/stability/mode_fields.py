"""What the modes add to the stored fields of a frame. Collective."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations, steady
from hpcsolver.fem.waves import Waves
from hpcsolver.linearised.modes import Mode
from hpcsolver.monitors.gauge import Gauge
from hpcsolver.nonlinear.solved import Solved
from hpcsolver.results.modes import stored_name

STEP = 2e-6  # of the fields, by which a mode's share in each stored field is found

Fields = Mapping[str, Floats]


def mode_fields(
    gauge: Gauge,
    waves: Waves | None,
    solved: Solved,
    modes: Sequence[Mode],
    count: int,
    rate: float,
) -> dict[str, Floats]:
    """Return those of so many modes. Every frame has the same names, so what lacks is zero."""
    equations, state = solved.equations, solved.state
    plain = equations, state, lambda other: gauge.measure(equations, other)[0]
    zeros = {name: np.zeros_like(values) for name, values in plain[2](state).items()}
    if waves:
        measure = partial(nodal.fields, waves.single, equations.fluid)
        waving = steady(waves.single, equations.regime), waves.state(equations, state), measure
        zeros |= {name: np.zeros_like(values) for name, values in measure(waving[1]).items()}
    found: dict[str, Floats] = {}
    for number in range(1, count + 1):
        way, shape = plain, modes[number - 1].shape if number <= len(modes) else 0j * state
        if waves and number <= len(modes) and modes[number - 1].wavenumber:
            way, shape = waving, waves.amplitude(shape)[0]
        for is_imaginary, part in enumerate((shape.real, shape.imag)):
            changes = zeros | _change(*way, part, rate)
            found |= {stored_name(number, n, bool(is_imaginary)): x for n, x in changes.items()}
    return found


def _change(
    equations: Equations,
    state: Floats,
    measure: Callable[[Floats], Fields],
    direction: Floats,
    rate: float,
) -> dict[str, Floats]:
    moving = state.copy()  # a fluid at rest has no speed against which a step could be small
    moving[..., equations.flow.layout.velocity] += 1e-3 * rate * equations.regime.scales.length
    if not (size := equations.relative_size(direction, moving)):
        return {}
    ahead, behind = (measure(state + step / size * direction) for step in (STEP, -STEP))
    return {name: (ahead[name] - behind[name]) * size / (2 * STEP) for name in ahead}
