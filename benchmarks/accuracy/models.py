"""The models other than Oldroyd-B: the drag on the cylinder on M2, and the melt in its die.

The reference drags were computed with pyoomph 0.2.2 at 107,000 unknowns, with the same
viscosities and an inflow that is the parabola with the model's own steady-shear stress.
"""

import sys
from functools import partial

import numpy as np
from scipy.integrate import cumulative_trapezoid

from benchmarks.bench import Bench
from hpcsolver.job.fluids import fluid_of
from hpcsolver.job.reading import read_material
from hpcsolver.runtime.installation import shipped
from hpcsolver.studies.rheometer import steady_shear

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


def melt(bench):
    """The wall stress against Rabinowitsch's relation, 4Q/(πR³) = 4/τ³ ∫ τ² rate dτ."""
    material = read_material(shipped("jobs") / "melt" / "job.toml")
    rates = np.geomspace(1e-3, 1e2, 4000)
    stress = steady_shear(fluid_of(material, material.values()), rates)["shear_stress"]
    apparent = 4 / stress**3 * cumulative_trapezoid(stress**2 * rates, stress, initial=0)
    found = bench.run("melt/job.toml").monitors
    for rate, measured in zip(found["shear_rate"], found["wall_shear_stress"], strict=True):
        bench.near(f"wall stress at {rate:g}/s", measured, np.interp(rate, apparent, stress), 0.01)


if __name__ == "__main__":
    cases = {model: partial(drag, model) for model in REFERENCES} | {"melt": melt}
    sys.exit(Bench(cases, __doc__).main())
