"""The stress of any model in the tests of a rheometer, fast enough for a search of its parameters.

The model's own class is traced once, with its parameters as inputs, and compiled. The integrator
is our own for speed: six XPP modes in 13 start-ups take it 13 ms, and SciPy's LSODA 5 s, calling
that class. A fit needs about a hundred such evaluations.
"""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.fitting.exports.curves import Curve
from hpcsolver.physics import pointwise
from hpcsolver.physics.fluid import Mode
from hpcsolver.physics.homogeneous import SHEAR
from hpcsolver.physics.models import Model, Tensor
from hpcsolver.physics.tensors import WITH_HOOP
from hpcsolver.runtime.library import Source, load, pointer
from hpcsolver.symbolic.c_source import c_function
from hpcsolver.symbolic.derivatives import jacobian
from hpcsolver.symbolic.graph import evaluate
from hpcsolver.symbolic.trees import numbers

UNIAXIAL = np.diag([1.0, -0.5, -0.5])
SETTLED = 100.0  # relaxation times, after which a start-up is steady. A scalar may be far slower
# Each system takes its own steps, so the traced arithmetic runs on plain numbers.
SCALAR = """#include <math.h>
#include <stdint.h>
typedef double lanes;
#define FOR(i, n) for (int i = 0; i < (n); i++)
#define ALL(x) (x)
#define inf INFINITY
#define nan NAN
#define if_less_of(a, b, then, otherwise) ((a) < (b) ? (then) : (otherwise))
""" + "".join(f"#define {f}_of {f}\n" for f in ("exp", "expm1", "log", "sqrt", "tanh", "pow"))


class Traced:
    """A model's equation in the time t / λ, for a shear and a uniaxial extension together."""

    def __init__(self, kind: type[Model]) -> None:
        model, conformation = pointwise.traced(kind, WITH_HOOP)
        graph = conformation[0, 1].graph
        unknowns = [graph.input(name) for name in (*map(str, WITH_HOOP), *enumerate(kind.scalars))]
        shear, extension = graph.input("λ γ̇"), graph.input("λ ε̇")
        self.inputs = [*unknowns, shear, extension, *numbers(model).values()]
        flow, self.size = SHEAR * shear + UNIAXIAL * extension, len(unknowns)
        change, of_scalars = pointwise.motion_of(model, flow, conformation, unknowns[4:])
        stress = model.stress(conformation)
        self.motion, self.response = ([t[pair] for pair in WITH_HOOP] for t in (change, stress))
        self.motion += of_scalars
        rows = jacobian([*self.motion, stress[0, 1]], dict(enumerate([*unknowns, shear])))
        self.slopes = [row.get(k, 0.0) for row in rows[:-1] for k in range(self.size)]
        self._near_rest = [rows[1].get(1, 0.0), rows[1].get(self.size, 0.0), rows[-1].get(1, 0.0)]

    def near_rest(self, models: Sequence[Model]) -> tuple[Tensor, Tensor]:
        """Return each model's λ and μP over the time and the viscosity that oscillation shows."""
        own = np.array([[*numbers(model).values()] for model in models], float)
        values = [*1e-20 * np.eye(self.size + 2)[1], *own.T]
        found = evaluate(self._near_rest, dict(zip(self.inputs, values, strict=True)))
        decay, drive, stiffness = (np.broadcast_to(value, len(models)) for value in found)
        return -decay, -decay / (drive * stiffness)


traced: Callable[[Any], Traced] = cache(Traced)


@cache
def _library(kind: type[Model]) -> Any:
    model, driver = traced(kind), Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    names = ("motion", "slopes", "response")
    text = f"{SCALAR}#define N {model.size}\n"
    text += "".join(c_function(n, model.inputs, getattr(model, n)) for n in names) + driver
    return load([Source("stress-growth", text, lambda: text, driver)], None)[0]


def mode_stresses(modes: Sequence[Mode], curves: Sequence[Curve]) -> Tensor:
    """Return each mode's share of what the curves measure: (modes, points of all curves)."""
    kind: Any = type(modes[0].model)
    # A steady flow is the end of a start-up, so each of its points is a system of its own.
    tests = [
        test
        for c in curves
        for test in ([(c, c.rate, c.x)] if c.is_start_up else [(c, x, None) for x in c.x])
    ]
    rows, times = [], []
    for mode in modes:
        own, settled = numbers(mode.model).values(), SETTLED ** (3 if kind.scalars else 1)
        for curve, rate, at in tests:
            weissenberg = rate * mode.relaxation_time
            rows.append([0, weissenberg, *own] if curve.stretches else [weissenberg, 0, *own])
            times.append([settled] if at is None else at / mode.relaxation_time)
    table, flat = np.array(rows, dtype=float), np.concatenate(times)
    starts, stresses = np.cumsum([0, *map(len, times)]), np.empty((len(flat), 4))
    arrays = pointer(table), pointer(starts, np.int64), pointer(flat), pointer(stresses)
    _library(kind).grow(*table.shape, *arrays)
    xx, xy, yy, _ = stresses.reshape(len(modes), -1, 4).transpose(2, 0, 1)
    stretches = np.concatenate([np.full(len(curve.x), curve.stretches) for curve in curves])
    return np.where(stretches, xx - yy, xy) * [[mode.modulus] for mode in modes]


def solvent_stresses(viscosity: float, curves: Sequence[Curve]) -> Tensor:
    return viscosity * np.concatenate([c.rates * (3 if c.stretches else 1) for c in curves])
