"""Extrudates, fibres and coatings at production rates, with default settings.

    python benchmarks/accuracy/production.py

Most of these jobs have no closed form, so they are held to their balances of mass and force.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.accuracy.free_surfaces import sizes
from benchmarks.bench import Bench

JOBS = Path(__file__).with_suffix("").resolve()


def timed(bench, job, *changes, limit=60):
    monitors = bench.run(job, *changes).monitors
    bench.show("processor seconds", bench.processor_seconds, 0, limit)
    return monitors


def coatings(bench):
    bench.near("film on a web", timed(bench, "slot-coater/job.toml")["film"][0], 1e-4, 1e-3)
    bench.near("radius of a coated wire", timed(bench, JOBS / "wire.toml")["R"][0], 8e-4, 5e-3)


def curl(bench):
    """The loads are over μU, and over μU times the gap."""
    found = timed(bench, JOBS / "curl.toml")
    bench.show("side force on the end", abs(found["Fy"][0]) / 80, 0, 1e-4)
    bench.show("torque on the end", abs(found["Mz"][0]) / 0.16, 0, 1e-4)


def fibres(bench):
    for name in ("spin-line", "spin-line-elastic"):
        found = timed(bench, JOBS / f"{name}.toml")
        for ratio, radius in zip(found["DR"], found["R"], strict=True):
            bench.near(f"{name}: radius at {ratio:g}", radius, 2.5e-4 / np.sqrt(ratio), 1e-3)
    coldest = timed(bench, JOBS / "cooled-strand.toml")["Tmin"].min()
    bench.show("a printer's strand: least temperature", coldest, 303.15, 483.15)


def lip(bench):
    """The polyethylene at 1000 1/s, with cells at the lip that span a factor of ten."""
    swells = [
        timed(bench, "swell/job.toml", "sweep.shear_rate=[100, 300, 1000]", *sizes(lip=size))
        for size in (0.01, 0.003, 0.001)
    ]
    swells = [found["swell"][-1] for found in swells]
    bench.show(f"spread of {np.round(swells, 4)}", np.ptp(swells) / min(swells), 0, 0.02)


def squeeze(bench):
    found = timed(bench, "squeeze/job.toml")
    stefan = 3 * np.pi * 100 * 0.02**4 * 5e-4 / (2 * found["gap"] ** 3)
    bench.show("largest error of the force", np.abs(found["force"] / stefan - 1).max(), 0, 0.01)


def profile(bench):
    """A U channel curls. The constant that steadies a 3D lip was chosen on this die."""
    flow = "monitor.Q={type='flow-rate', boundary='end'}"
    found = timed(bench, JOBS / "u-profile.toml", flow, limit=180)
    bench.near("flow rate at the end", found["Q"][0], 0.02 * 29.2e-6, 5e-3)


if __name__ == "__main__":
    cases = coatings, curl, fibres, lip, squeeze, profile
    sys.exit(Bench({case.__name__: case for case in cases}, __doc__).main())
