"""A new analysis, outside the package: a table of each flow's top speed, on a halved mesh.

    mpiexec -n 2 python tests/extension_analysis.py FOLDER

A force f cos(πy/2) drives u = 4 f cos(πy/2) / π² along a channel.
"""

import sys
from pathlib import Path

import numpy as np

import hpcsolver
from hpcsolver.analyses.analysis import Analysis, Findings, NewMesh
from hpcsolver.analyses.meshes import Meshes
from hpcsolver.job.reading import build_job
from hpcsolver.job.schema import Job
from hpcsolver.storage.history import table


class Peaks(Analysis):
    tables = ("peaks.csv",)

    def examine(self, solved):
        if self.flow.part.number == 0:  # the job's own mesh
            return Findings(wish=NewMesh(Meshes(self.run).halved(), solved.restart))
        speed = self.flow.largest(solved.state[..., self.flow.layout.velocity])
        row = solved.value, speed, self.plan.cells
        return Findings(tables=[table("peaks.csv", ["f", "speed", "cells"], [row])])


class JobWithPeaks(Job):
    def analyses(self):
        return (Peaks,)


TABLES = {
    "mesh": {"builtin": "rectangle", "parameters": {"along": 3, "across": 4}},
    "fluid": {"density": 0, "solvent_viscosity": 1, "body_force": ["f * cos(pi * y / 2)", 0]},
    "boundary": {
        "left": {"type": "periodic", "partner": "right"},
        "bottom": {"type": "symmetry"},
        "top": {"type": "wall"},
    },
}

for forces in ([1, 2], [1, 2, 3]):  # the second run resumes the first
    job = build_job(TABLES, overrides={"sweep.f": forces}, kind=JobWithPeaks)
    result = hpcsolver.run(job, sys.argv[1], resume=True)
    f, speed, cells = np.loadtxt(Path(sys.argv[1], "peaks.csv"), delimiter=",", skiprows=1).T
    assert list(f) == forces == list(result.values)
    assert np.allclose(speed, 4 * f / np.pi**2, rtol=1e-4)
    assert (cells == 4 * 24).all() and result.summary["cells"] == 4 * 24
