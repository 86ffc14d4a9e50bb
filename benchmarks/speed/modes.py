"""What further modes cost: the LDPE with 8 against 2, and with 10 in a square die.

The spectra are the four modes of the shipped job, resampled. Times are the processor's, so other
work on the machine changes them little. `half-die` takes 4 GiB and ten minutes on one rank,
and `die` has twice its unknowns.
"""

import sys

import numpy as np

from benchmarks.bench import TINY, Bench

TIMES = np.log([0.0038946, 0.05139, 0.50349, 4.5911])
VISCOSITIES = np.array([280.4346, 810.4203, 1678.6357, 1381.0029])
MOBILITIES = [0.3, 0.3, 0.2, 0.1]


def spectrum(count):
    """Return the setting for so many modes, each in the middle of an equal share of the range."""
    span = (TIMES[-1] - TIMES[0]) * 4 / 3
    times = TIMES.mean() + span * ((np.arange(count) + 0.5) / count - 0.5)
    shares = np.exp(np.interp(times, TIMES, np.log(VISCOSITIES)))
    modes = [
        f'{{model="giesekus", viscosity={viscosity}, relaxation_time={time}, alpha={alpha}}}'
        for viscosity, time, alpha in zip(
            VISCOSITIES.sum() * shares / shares.sum(),
            np.exp(times),
            np.interp(times, TIMES, MOBILITIES),
        )
    ]
    return f"fluid.mode=[{', '.join(modes)}]"


def cost(bench, job, *changes):
    """Return the processor's seconds, the peak memory in MiB, and the Newton steps."""
    summary = bench.run(job, *changes).summary
    steps = sum(step["newton_iterations"] for step in summary["steps"])
    iterations = sum(sum(step["krylov_iterations"]) for step in summary["steps"])
    memory = sum(summary["peak_memory_mib"])
    print(
        f"  {summary['unknowns']} unknowns, {summary['solver']}: {steps} Newton steps, "
        f"{iterations} iterations, {bench.processor_seconds:.1f} s, {memory:.0f} MiB"
    )
    return np.array([bench.processor_seconds, memory]), steps


def capillary(bench):
    bare = "cylinder/m1.toml", TINY, "solver={}", "sweep.Wi=[0.1]"
    bench.run(*bare)  # these two compile the kernels
    bench.run("ldpe/job.toml", spectrum(2), "sweep.shear_rate=[0.001]", "solver.preset=split")
    own, _ = cost(bench, *bare)  # of a process that has next to nothing to solve
    (two, few), (eight, many) = (
        cost(bench, "ldpe/job.toml", spectrum(count), "sweep.shear_rate=[100]") for count in (2, 8)
    )
    time, memory = (eight - own) / np.maximum(two - own, 1e-9)
    bench.show("time of a Newton step, 8 modes over 2", time * few / many, 0, 4)
    bench.show("memory beyond the process's own", memory, 0, 3.5)


def ten_modes(bench, cells):
    """A 4:1 contraction to a square die of 1 mm, at 10 times the mean velocity over 0.5 mm."""
    changes = spectrum(10), "fluid.solvent_viscosity=0", "fluid.density=780", "mesh.scale=0.0005"
    mesh = f"mesh.parameters={{{cells}}}", "mesh.refine=1"
    flow = "parameters={speed=0.005}", "sweep={speed=[0.005]}"
    inlet = "boundary.inlet.mean_velocity='speed / 16'"
    monitor = "monitor={pressure={type='maximum', boundary='inlet', expression='p'}}"
    (_, memory), _ = cost(
        bench, "square-contraction/job.toml", *changes, *mesh, *flow, inlet, monitor
    )
    bench.show("GiB", memory / 1024, 0, 12)


def die(bench):
    ten_modes(bench, "across=4, outer=4, along=8")


def half_die(bench):
    ten_modes(bench, "across=3, outer=3, along=7")


if __name__ == "__main__":
    sys.exit(Bench({"capillary": capillary, "half-die": half_die, "die": die}, __doc__).main())
