"""A new field and a new kind of boundary, outside the package: the age of the fluid in a pipe.

    mpiexec -n 2 python tests/extension_age.py FOLDER

The wall slides, so that u = U (2 - r²) never vanishes, and the age is a₀ + x / u.
"""

import sys
from pathlib import Path
from typing import Literal

import numpy as np

import hpcsolver
from hpcsolver.boundaries.inflow import Inflow
from hpcsolver.boundaries.kind import Given
from hpcsolver.job.reading import build_job
from hpcsolver.job.schema import Job
from hpcsolver.physics.fields import VELOCITY, Field
from hpcsolver.physics.point import Terms
from hpcsolver.physics.stabilisation import crossing_rate
from hpcsolver.runtime.installation import shipped
from hpcsolver.settings.table import TYPE, key
from hpcsolver.settings.values import Distribution

AGE = Field("age")


def ageing(at):
    """(φ + τ u·∇φ) (∂t a + u·∇a - 1), with τ = h / (2|u|)"""
    age, test, u = at.trial(AGE), at.test(AGE), at.trial(VELOCITY).value
    return (test.value + test.along(u) / crossing_rate(at)) * (age.rate + age.along(u) - 1)


class Feed(Inflow):
    """An inflow of fluid that already has an age."""

    type: Literal["feed"] = key(TYPE)
    age: Distribution = key("The age of the fluid that enters.", 0)

    def given(self, side, now):
        age = self.age.at(now.values, side.contacts.points, now.t)
        return [*super().given(side, now), Given(AGE, age)]


class AgeingJob(Job):
    def fields(self):
        return *super().fields(), AGE

    def terms(self):
        return super().terms() + Terms((ageing,))


PROFILE = ["U * (2 - y^2)", 0]
PIPE = {"along": 8, "across": 12, "length": 2}
TABLES = {
    "mesh": {"file": shipped("meshes") / "rectangle.geo", "parameters": PIPE, "axisymmetric": True},
    "fluid": {"density": 0, "solvent_viscosity": 1},
    "initial": {"velocity": PROFILE},  # nothing carries the age in a fluid at rest
    "boundary": {
        "left": {"type": "feed", "velocity": PROFILE, "age": 5},
        "right": {"type": "outflow"},
        "top": {"type": "wall", "velocity": PROFILE},
        "bottom": {"type": "symmetry"},
    },
    "monitor": {"oldest": {"type": "maximum", "expression": "age"}},
}

for preset in ["auto", "direct", "reused-lu", "split", "multigrid", "asm-ilut"]:
    for speeds in ([1], [1, 2]):  # the second run resumes the first
        changes = {"solver.preset": preset, "sweep.U": speeds}
        job = build_job(TABLES, overrides=changes, kind=AgeingJob)
        result = hpcsolver.run(job, Path(sys.argv[1], preset), resume=True)
    x, r = result.points.T
    for speed in speeds:
        assert np.abs(result.field("age", speed) - 5 - x / (speed * (2 - r**2))).max() < 2e-3
    assert np.allclose(result.monitors["oldest"], [7, 6], atol=2e-3)
