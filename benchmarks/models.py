"""The drag on the confined cylinder, on M2, for the models other than Oldroyd-B.

The references were computed with pyoomph 0.2.2 at 107,000 unknowns, with the same viscosities and
an inflow that is the parabola with the model's own steady-shear stress.
"""

import sys
from functools import partial

from transient import Bench

REFERENCES = {
    "giesekus": ("alpha=0.1", {0.1: 125.5872, 0.5: 103.7333, 1: 95.5527, 2: 89.8585}),
    "ptt-linear": ("epsilon=0.25", {0.1: 123.9192, 0.5: 103.4932, 1: 95.8381, 2: 90.2121}),
    "ptt-exponential": ("epsilon=0.25", {0.1: 123.4582, 1: 93.4682}),
    "fene-p": ("max_extension_squared=100", {0.1: 130.0381, 1: 112.5190}),
    "fene-cr": ("max_extension_squared=100", {0.1: 130.3923, 0.5: 120.2766}),
}


def drag(model, bench):
    parameter, drags = REFERENCES[model]
    changes = f"fluid.mode.0.model={model}", f"fluid.mode.0.{parameter}", f"sweep.Wi={list(drags)}"
    result = bench.run("cylinder/m2.toml", "solver.preset=auto", *changes)
    for (weissenberg, expected), found in zip(drags.items(), result.monitors["K"], strict=True):
        what = f"Wi = {weissenberg} ({found - expected:+.4f})"
        bench.show(what, found, expected - 0.02, expected + 0.02)


if __name__ == "__main__":
    sys.exit(Bench({model: partial(drag, model) for model in REFERENCES}, __doc__).main())
