"""What the compiler costs: the seconds that an empty cache adds, and the kernels in 128 bits."""

import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.bench import TINY, Bench
from benchmarks.speed.modes import spectrum

SLOW = "sweep.shear_rate=[0.001]"
HEAT = (
    "heat={conductivity=0.25, specific_heat=2500}",
    "fluid.shift={model='arrhenius', activation_energy=5e4, reference_temperature=443}",
    "boundary.inlet.temperature=443",
    "boundary.wall.temperature=453",
)
SMALL_BOX = "mesh.parameters={across=2, outer=2, along=3}", "sweep.De=[0.01]"
JOBS = {  # the most seconds, and a job that is quickly solved
    "planar Oldroyd-B": (4, "cylinder/m1.toml", TINY, "solver={}", "sweep.Wi=[0.1]"),
    "axisymmetric Giesekus": (4, "ldpe/job.toml", SLOW),
    "axisymmetric XPP": (4, "ldpe-xpp/job.toml", SLOW),
    "axisymmetric XPP with heat": (4, "ldpe-xpp/job.toml", SLOW, *HEAT),
    "viscosity law with heat": (4, "hot-nozzle/job.toml", "sweep.feed=[1e-11]"),
    "swirl with slip": (4, "cone-plate/job.toml", "sweep.shear_rate=[0.1]"),
    "3D Oldroyd-B": (15, "square-contraction/job.toml", *SMALL_BOX),
}


def empty_cache(bench):
    for name, (most, *job) in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            bench.run(*job, cache=cache)
            cold, worked = bench.seconds, bench.processor_seconds
            bench.run(*job, cache=cache)
        name += f" ({worked - bench.processor_seconds:.1f} s of work)"
        bench.show(name, cold - bench.seconds, high=most)


def further_mode(bench):
    with tempfile.TemporaryDirectory() as cache:
        counts = []
        for modes in (1, 4):
            bench.run("ldpe/job.toml", SLOW, spectrum(modes), cache=cache)
            counts.append(len(list(Path(cache).iterdir())))
    bench.show("libraries compiled for three further modes", counts[1] - counts[0], 0, 0)


def narrow_vectors(bench):
    """Time the assembly of benchmarks/speed/assembly.py, with AVX2 and without AVX."""
    if platform.machine() != "x86_64":
        print("  Only an x86 processor has both widths.")
        return
    script, compiler = Path(__file__).with_name("assembly.py"), os.environ.get("CC", "cc")
    for job in ("cylinder/m1.toml", "square-contraction/job.toml"):
        times = []
        for flag in (" -mno-avx512f", " -mno-avx"):
            with tempfile.TemporaryDirectory() as cache:
                done = subprocess.run(
                    [sys.executable, script, "--kernels", job],
                    env=os.environ | {"CC": compiler + flag, "HPCSOLVER_CACHE": cache},
                    check=True, stdout=subprocess.PIPE, timeout=600,
                )  # fmt: skip
            times.append([float(word) for word in done.stdout.split()])
        for what, wide, narrow in zip(("Jacobian", "product"), *times):
            bench.show(f"{what} of {job.partition('/')[0]}, 128 bits over 256", narrow / wide, 0, 3)


if __name__ == "__main__":
    cases = {"empty-cache": empty_cache, "further-mode": further_mode, "128-bit": narrow_vectors}
    sys.exit(Bench(cases, __doc__).main())
