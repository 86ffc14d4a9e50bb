"""Die swell, a drop, a bubble and two threads.

    PEER_PYTHON=peer/bin/python python benchmarks/accuracy/free_surfaces.py --ranks 2

Only `contest` needs pyoomph, which contests.py says how to install. It runs on one core.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.accuracy.slender_thread import radii
from benchmarks.bench import Bench

SLIT, ROUND = 1.1867, 1.1268  # pyoomph 0.2.2, with cells of 1e-5 at the lip
WEISSENBERG = [0.125, 0.25, 0.5, 0.75, 1]
ELASTIC = [1.185, 1.228, 1.387, 1.606, 1.832]  # the same, with cells of 0.04
NEWTONIAN = ["fluid.mode=[]", "parameters.beta=1", "sweep={}"]


def sizes(**constants):
    return [f"mesh.parameters.{name}={value}" for name, value in constants.items()]


def newtonian(bench):
    for name, swell, round_die in ("slit", SLIT, "false"), ("round", ROUND, "true"):
        changes = *NEWTONIAN, *sizes(lip=0.001), f"mesh.axisymmetric={round_die}"
        found = bench.run("swell/slit.toml", *changes).monitors["swell"][0]
        bench.show(name, found, swell - 0.001, swell + 0.001)


def elastic(bench):
    swells = {}
    for lip in (0.04, 0.01, 0.002, 0.0005):
        swells[lip] = bench.run("swell/slit.toml", *sizes(lip=lip)).monitors["swell"]
        print(f"  cells of {lip} at the lip: {swells[lip].round(3)}")
    bench.show("largest difference", np.abs(swells[0.04] / ELASTIC - 1).max(), 0, 0.03)
    bench.show(
        "change below the lip's length", np.abs(swells[0.01] / swells[0.0005] - 1).max(), 0, 0.02
    )


def contest(bench):
    """Each side has the coarsest mesh that we found to be within 0.001, and then the same one."""
    short = {"land": 3, "extrudate": 5, "cells": 0.7}
    same = {"land": 5, "extrudate": 20, "cells": 0.5, "lip": 0.04}
    for ours, theirs, sweep in (
        (short | {"lip": 0.002, "growth": 0.7}, short | {"lip": 0.003, "growth": 0.5}, []),
        (same, same, ["--sweep", *map(str, WEISSENBERG)]),
    ):
        command = [os.environ["PEER_PYTHON"], Path(__file__).parents[1] / "peers/peer_swell.py"]
        command += [bench.options.output / "peer", *(f"{k}={v}" for k, v in theirs.items()), *sweep]
        own, peer = [], []
        for _ in range(2 if sweep else 4):  # the first run fills the compile caches
            changes = *sizes(**ours), *([] if sweep else NEWTONIAN)
            swells = bench.run("swell/slit.toml", *changes, ranks=1).monitors["swell"]
            start, threads = time.perf_counter(), {"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
            said = subprocess.check_output(command, text=True, env=os.environ | threads)
            own.append(bench.seconds)
            peer.append(time.perf_counter() - start)
        print(f"  hpcsolver: {swells.round(4)} in {min(own):.2f} s")
        report = json.loads(said.splitlines()[-1])
        print(f"  pyoomph: {np.round(report['swells'], 4)} in {min(peer):.2f} s")
        if not sweep:
            errors = np.abs(np.array([swells[0], report["swells"][0]]) - SLIT)
            bench.show("the larger error", errors.max(), 0, 0.001)
        bench.show("times as fast", min(peer) / min(own), 5)


def melt(bench):
    swells = bench.run("swell/job.toml").monitors["swell"]
    bench.show("seconds", bench.seconds, 0, 300)
    finer = bench.run("swell/job.toml", "mesh.refine=1").monitors["swell"]
    for rate, swell, refined in zip((0.1, 1, 10, 100), swells, finer, strict=True):
        bench.near(f"swell at {rate} 1/s", swell, refined, 0.02)


def profile(bench):
    square = bench.run("profile/job.toml").monitors
    print(f"  square: {square['face'][0]:.4f} at a face, {square['corner'][0]:.4f} at a corner")
    disc = bench.run("profile/job.toml", *sizes(disc=1)).monitors
    bench.near("a quarter of a round die", np.sqrt(4 * disc["area"][0] / np.pi), ROUND, 0.005)


def filament(bench):
    t, radius, volume = bench.run("filament/job.toml").monitors.values()
    thin = radius < radius[0] / 10
    bench.show("thinned by a factor of", radius[0] / radius[-1], 10)
    bench.near("rate of thinning", -np.polyfit(t[thin], np.log(radius[thin]), 1)[0], 1 / 6, 0.03)
    bench.show("largest change of volume", np.abs(volume / volume[0] - 1).max(), 0, 1e-6)


def beads(bench):
    """Beads on a FENE-P string, with Oh = 0.4, De = 0.8, β = 0.6 and L² = 1000, until it breaks."""
    spring = "model='fene-p', viscosity=0.16, relaxation_time=0.8, max_extension_squared=1000"
    changes = [
        *sizes(radius=1, length=np.pi / 0.4, ripple=0.05),
        f"fluid={{density=1, solvent_viscosity=0.24, mode=[{{{spring}}}]}}",
        "boundary.surface.surface_tension=1",
        "monitor.radius={type='minimum', boundary='surface', expression='y'}",
        "monitor.bead={type='maximum', boundary='neck', expression='y'}",
        "time={step=0.2, end=40}",
    ]
    result = bench.run("filament/job.toml", *changes, may_fail=True)
    t, radius, bead, volume = (result.monitors[n] for n in ("t", "radius", "bead", "volume"))
    times, slender = radii(
        np.linspace(0, 40, 401), length=np.pi / 0.4, ripple=0.05, solvent=0.24, polymer=0.16,
        relaxation=0.8, extension=1000, thinnest=0.95 / 300, cells=1600,
    )  # fmt: skip
    for time_ in (24, 25, 26, 27):
        expected = np.interp(time_, times, slender.min(axis=1))
        bench.near(f"least radius at t = {time_}", np.interp(time_, t, radius), expected, 0.05)
    early = (t > 22) & (t < 24)
    rate = -np.polyfit(t[early], np.log(radius[early]), 1)[0]
    bench.near("rate of thinning", rate, 1 / (3 * 0.8), 0.05)
    broken = np.interp(-0.95 / 300, -radius, t)
    bench.near("time at which it has thinned 300-fold", broken, times[-1], 0.02)
    bench.near("radius of the small bead", np.interp(27, t, bead), slender[270, 0], 0.05)
    bench.near("last volume", volume[-1], volume[0], 1e-6)


def rising(bench, *changes):
    """Return the monitors of a bubble of radius 1 in an Oldroyd-B fluid."""
    geometry = Path(__file__).with_name("bubble.geo").resolve()
    polymer = "mode=[{model='oldroyd-b', viscosity=0.8, relaxation_time=4}]"
    job = [
        f"mesh={{file='{geometry}', axisymmetric=true, keep=true}}",
        f"fluid={{density=0, solvent_viscosity=0.2, body_force=[-1, 0], {polymer}}}",
        "boundary={surface={type='free-surface', surface_tension=0.5}, vessel={type='wall'}}",
        "monitor={psi={type='maximum', expression='abs(Psi1_xx)'}}",
        "monitor.nose={type='maximum', boundary='surface', expression='x'}",
        "monitor.gas={type='integral', boundary='surface', expression='-x * n_x'}",
    ]
    return bench.run("filament/job.toml", *job, *changes).monitors


def bubble(bench):
    """As the bubble starts, the stress at its rear must converge."""
    coarse, fine = (
        rising(bench, "time={step=0.025, end=0.25}", f"mesh.refine={n}")["psi"][-1] for n in (0, 1)
    )
    bench.near("largest Psi_xx", coarse, fine, 0.01)


def rise(bench):
    """It rises ten radii. Coarser cells cut off more of its tail, which must hardly matter."""
    time_ = "time={step=0.25, end=24.5}"
    fine, coarse = (rising(bench, time_, *sizes(H=16, near=near)) for near in (0.15, 0.25))
    bench.show("radii risen", fine["nose"][-1] - 1, 10)
    bench.near("with coarser cells", coarse["nose"][-1] - 1, fine["nose"][-1] - 1, 0.05)
    bench.show("largest change of volume", np.abs(fine["gas"] * 0.75 / np.pi - 1).max(), 0, 1e-4)


def drop(bench):
    """A stretched drop of water, of 1 mm, swings with Rayleigh's period 2π √(ρ R³ / (8 γ))."""
    changes = [
        "fluid={density=1000, solvent_viscosity=0.001}",
        f"mesh={{file='{Path(__file__).with_name('drop.geo').resolve()}', axisymmetric=true}}",
        "boundary={surface={type='free-surface', surface_tension=0.07}, mirror={type='symmetry'}}",
        "monitor.radius={type='maximum', expression='x'}",
        "time={step=0.0001, end=0.1}",
    ]
    t, length, volume = bench.run("filament/job.toml", *changes).monitors.values()
    crests = t[1:-1][(length[1:-1] > length[:-2]) & (length[1:-1] > length[2:])]
    period = 2 * np.pi * np.sqrt(1000 * 3 * volume[0] / (2 * np.pi) / (8 * 0.07))
    bench.near("period", np.diff(crests).mean(), period, 0.02)
    change = np.abs(volume / volume[0] - 1).max()
    bench.show(f"change of volume in {len(t)} slabs", change, 0, 1e-6)


if __name__ == "__main__":
    cases = newtonian, elastic, contest, melt, profile, filament, beads, bubble, rise, drop
    sys.exit(Bench({case.__name__: case for case in cases}, __doc__).main())
