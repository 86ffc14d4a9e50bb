"""The LDPE in a capillary rheometer at production rates, with default settings."""

import sys

import numpy as np

from benchmarks.bench import Bench

JOB = "ldpe/job.toml"
# Pa, at the job's seven rates: Giesekus's closed form for an endless pipe.
DEVELOPED = np.array([3258, 7481, 16516, 30932, 56850, 91939, 122628])


def counted(bench, *changes, job=JOB):
    result = bench.run(job, *changes)
    steps = sum(step["newton_iterations"] for step in result.summary["steps"])
    times = f"{bench.seconds:.0f} s, {bench.processor_seconds:.1f} s of processor time"
    print(f"  {result.summary['unknowns']} unknowns, {steps} Newton steps, {times}")
    return result.monitors


def meshes(bench):
    bench.run(JOB, "sweep.shear_rate=[0.01]")  # compiles the kernels
    plain = counted(bench)["pressure"]
    bench.show("seconds", bench.seconds, 0, 90)
    alone = counted(bench, "sweep.shear_rate=[1000]")["pressure"]
    bench.near("pressure at 1000 1/s, asked for alone", alone[0], plain[-1], 1e-6)
    fine = counted(bench, "mesh.refine=1")["pressure"]
    bench.show(
        "largest change of the pressure on refining", np.abs(plain / fine - 1).max(), 0, 0.02
    )


def long_land(bench):
    """At 1000 1/s the wall's layer of high shear is thinner than the example's cells."""
    die = "mesh.parameters={land = 40, exit = 0.03}"
    found = counted(bench, die, "monitor.wall_stress.at=[0.038, 0.0005]")
    for rate, stress, exact in zip(found["shear_rate"], found["wall_stress"], DEVELOPED):
        bench.near(f"wall stress at {rate:g} 1/s", stress, exact, 0.005)


def hot_and_slipping(bench):
    """The melt as XPP modes, warmed by its dissipation and slipping, against the plain job."""
    process = [
        "heat={conductivity = 0.25, specific_heat = 2500}",
        "fluid.shift={model = 'arrhenius', activation_energy = 48200}",
        "fluid.shift.reference_temperature=443.15",
        "boundary.inlet.temperature=443.15",
        "boundary.wall={type = 'wall', temperature = 443.15, slip = {coefficient = 1e-6}}",
    ]
    seconds = []
    for job, changes in ((JOB, []), ("ldpe-xpp/job.toml", process)):
        bench.run(job, *changes, "sweep.shear_rate=[0.01]")  # compiles the kernels
        counted(bench, *changes, job=job)
        seconds.append(bench.processor_seconds)
    bench.show("processor time against the Giesekus job", seconds[1] / seconds[0], 0, 3)


if __name__ == "__main__":
    cases = {"meshes": meshes, "long-land": long_land, "hot-and-slipping": hot_and_slipping}
    sys.exit(Bench(cases, __doc__).main())
