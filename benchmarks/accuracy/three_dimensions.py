"""Flows in 3D against closed forms, and against the same flows in 2D.

python benchmarks/accuracy/three_dimensions.py [CASE]... [--ranks N] [--set KEY=VALUE]...
"""

import sys
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import expm

from benchmarks.bench import Bench

DUCT = "square-duct/job.toml"
OLDROYD_B = "fluid.mode.0.model=oldroyd-b", "fluid.mode.0.alpha=none"


def duct(bench, across, *changes):
    mesh = f"mesh.parameters={{across={across}, length={2 / across}}}"
    return bench.run(DUCT, mesh, *changes)


def vortices(result):
    """Count the islands in which the section's stream function exceeds a fifth of its peak."""
    line = np.linspace(-1, 1, 61)
    y, z = (coordinate.ravel() for coordinate in np.meshgrid(line, line, indexing="ij"))
    u_y = result.sample(np.column_stack([0 * y, y, z]), ["u_y"])["u_y"].reshape(61, 61)
    stream = cumulative_trapezoid(u_y, line, initial=0)
    return sum(ndimage.label(sign * stream > np.abs(stream).max() / 5)[1] for sign in (1, -1))


def secondary_flow(bench):
    """A second normal stress difference turns eight vortices. Oldroyd-B has no such difference."""
    giesekus, oldroyd_b = [], []
    for across in (10, 20):
        result = duct(bench, across, "sweep.Wi=[0.25]")
        giesekus.append(result.monitors["secondary_speed"][0])
        bench.show(f"Giesekus, {across} cells across: vortices", vortices(result), 8, 8)
        found = duct(bench, across, "sweep.Wi=[0.25]", *OLDROYD_B).monitors
        oldroyd_b.append(found["secondary_speed"][0])
        bench.near("Oldroyd-B: mean velocity", found["mean_velocity"][0], 1, 1e-3)
        print(f"  secondary speed: Giesekus {giesekus[-1]:.3e}, Oldroyd-B {oldroyd_b[-1]:.3e}")
    bench.show("Giesekus: speed, fine over coarse", giesekus[1] / giesekus[0], 0.9, 1.1)
    bench.show("Oldroyd-B: speed, fine over coarse", oldroyd_b[1] / oldroyd_b[0], 0, 1 / 4)
    bench.show("Oldroyd-B over Giesekus, fine", oldroyd_b[1] / giesekus[1], 0, 0.05)


def planar_and_extruded(bench, counts, *changes):
    """Return the cylinder's drag in 2D, and on that mesh drawn out between two symmetry planes."""
    counts += ", half_length=15, upstream_stretch=20, downstream_stretch=20"
    inlet = "boundary.inlet.mean_velocity=1"
    planar = f"mesh.parameters={{{counts}}}", "solver.preset=auto", inlet
    extruded = f"mesh.parameters={{{counts}, deep=1, depth=0.2}}", "boundary.side.type=symmetry"
    return (
        bench.run("cylinder/m1.toml", *planar, *changes).monitors["K"][-1],
        bench.run("duct-cylinder/job.toml", *extruded, "monitor.K.scale=10", *changes).monitors[
            "K"
        ][-1],
    )


def cylinder(bench):
    counts = "edges=28, layers=8, upstream=6, downstream=10"
    planar, extruded = planar_and_extruded(bench, counts, "sweep.Wi=[0.5]")
    bench.near("K at Wi = 0.5, against 2D", extruded, planar, 0.002)
    bench.near("against the paper's M5", extruded, 118.8260, 0.002)


def two_modes(bench):
    fene = 'model="fene-p", max_extension_squared=100, viscosity=0.2, relaxation_time="Wi"'
    ptt = 'model="ptt-exponential", epsilon=0.25, viscosity=0.21, relaxation_time="2 * Wi"'
    changes = f"fluid.mode=[{{{fene}}}, {{{ptt}}}]", "sweep.Wi=[0.2]"
    counts = "edges=20, layers=5, upstream=5, downstream=7"
    planar, extruded = planar_and_extruded(bench, counts, *changes)
    bench.near("K, FENE-P and PTT, against 2D", extruded, planar, 0.002)


def sphere(bench):
    newtonian = bench.run("sphere/job.toml", "sweep.Wi=[0]").monitors["K"][0]
    bench.near("axisymmetric K at Wi = 0, against the quoted", newtonian, 5.947, 3e-4)
    sweep = "sweep.Wi=[0.1, 0.5]"
    axisymmetric = bench.run("sphere/job.toml", sweep).monitors
    wedge = f"mesh.file={Path(__file__).resolve().with_name('sphere_wedge.geo')}"
    changes = [wedge, "mesh.axisymmetric=false", "monitor.K.scale=12 / (6 * pi)"]
    changes += [f"boundary.{name}.velocity=[1, 0, 0]" for name in ("inlet", "tube")]
    found = bench.run("sphere/job.toml", sweep, *changes).monitors
    for weissenberg, drag, expected in zip(found["Wi"], found["K"], axisymmetric["K"], strict=True):
        bench.near(f"K at Wi = {weissenberg}, against 2D", drag, expected, 0.005)


def mean_velocity_from_rest(t, beta):
    """Return it for Oldroyd-B in the duct, with ρ = μ = λ = 1 and a unit force.

    As in the series of Waters and King (1970), each eigenfunction cos(a y) cos(b z) has a
    velocity u and a polymer force s, with u' = 1 - β k² u - s and s' = (1 - β) k² u - s.
    """
    waves = np.pi * (np.arange(40) + 0.5)
    total = 0.0
    for a in waves:
        for b in waves:
            k2 = a**2 + b**2
            system = np.array([[-beta * k2, -1, 1], [(1 - beta) * k2, -1, 0], [0, 0, 0]])
            total += 4 / (a * b) ** 2 * expm(np.multiply.outer(t, system))[:, 0, 2]
    return total


def start_up(bench):
    changes = "sweep=none", "parameters={Wi=1, beta=0.2}", "time={step=0.15, end=1.5}"
    changes += "fluid.density=1", "fluid.body_force=[1, 0, 0]"
    result = duct(bench, 8, *OLDROYD_B, *changes)
    exact = mean_velocity_from_rest(result.monitors["t"], beta=0.2)
    error = np.abs(result.monitors["mean_velocity"] - exact).max() / exact.max()
    bench.show("mean velocity: largest error over the peak", error, 0, 0.005)
    bench.effort(result)


if __name__ == "__main__":
    every = secondary_flow, cylinder, sphere, two_modes, start_up
    sys.exit(Bench({case.__name__.replace("_", "-"): case for case in every}, __doc__).main())
