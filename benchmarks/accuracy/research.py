"""Disturbances in three dimensions, structured fluids and [control]. Times are processor times.

    python benchmarks/accuracy/research.py [CASE]...

Eigenvalues and onsets are from a Chebyshev code unless a source is named.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.accuracy.design import example, timed, without
from benchmarks.bench import Bench
from hpcsolver.runtime.installation import shipped

HERE = Path(__file__).resolve().parent
WALL, SYMMETRY = {"type": "wall"}, {"type": "symmetry"}
PERIODIC = {"left": {"type": "periodic", "partner": "right"}}
SPIRALS = [-0.0019665 + 0.0576792j, 0.0132834 + 0.0305848j, 0.0125467 + 0.0089895j]


def oldroyd(time, **more):
    mode = {"model": "oldroyd-b", "viscosity": 0.5, "relaxation_time": time}
    return {"density": 0, "solvent_viscosity": 0.5, "mode": [mode]} | more


def rectangle(order, **parameters):
    return {"file": shipped("meshes") / "rectangle.geo", "order": order, "parameters": parameters}


def near(value, wavenumber):
    """A search near a rounded eigenvalue."""
    rounded = [round(value.real, 3), round(value.imag, 3)]
    return {"count": 3, "near": rounded, "wavenumber": [wavenumber], "finer_mesh": "never"}


def show_eigenvalue(bench, what, job, exact):
    result, seconds = timed(bench, job)
    found = result.eigenvalues["growth_rate"] + 1j * result.eigenvalues["frequency"]
    best = found[np.abs(found - exact).argmin()]
    print(f"  {what}: {best:.7f}, with {result.summary['unknowns']} unknowns in {seconds:.0f} s")
    bench.show("  its error", abs(best - exact), 0, 1e-4)
    return result


def pipe(bench):
    exact = -0.0412756 + 0.9114656j
    job = {
        "mesh": rectangle(4, length=2 * np.pi, along=6, across=12) | {"axisymmetric": True},
        "fluid": {"density": 1, "solvent_viscosity": 1 / 3000, "body_force": [4 / 3000, 0]},
        "boundary": PERIODIC | {"bottom": SYMMETRY, "top": WALL},
        "stability": near(exact, 1),
    }
    show_eigenvalue(bench, "m = k = 1", job, exact)


def wavy_channel(order, along, across):
    force = ["(1.5 * pi)^2 * cos(1.5 * pi * (y - 1))", 0]
    return {
        "mesh": rectangle(order, length=2 * np.pi, height=2, along=along, across=across),
        "fluid": oldroyd(1.25, body_force=force),
        "boundary": PERIODIC | {"bottom": WALL, "top": WALL},
    }


def channel(bench):
    exact = 0.111753 + 0.675343j
    job = wavy_channel(4, 8, 32) | {"stability": near(exact, 0.5)}
    show_eigenvalue(bench, "spanwise wavenumber 0.5", job, exact)


def cost(bench):
    """Whole searches, from kernels that are compiled already."""
    jobs = {"planar": wavy_channel(2, 12, 24), "with swirl": without(cell(6, 20), "stability")}
    for name, job in jobs.items():
        seconds = []
        for k in (1, 0, 1):
            search = {"count": 2, "wavenumber": [k], "finer_mesh": "never"}
            seconds.append(timed(bench, job | {"stability": search})[0].summary["seconds"])
        whole = [sum(own.values()) - own["total"] for own in seconds]
        bench.show(f"one wavenumber over 2D, {name}", whole[2] / whole[1], 0, 5)


def cell(k, time, along=4, across=12):
    job = without(example("elastic-taylor-couette"), "sweep")
    job["mesh"]["parameters"] |= {"along": along, "across": across}
    return job | {"parameters": {"k": k, "Wi": time}}


def taylor_couette(bench):
    for m, exact in enumerate(SPIRALS):
        job = cell(6, 20, 6, 16) | {"stability": near(exact, m)}
        show_eigenvalue(bench, f"m = {m}", job, exact)


def spiral_onsets(bench):
    for m, (onset, k) in enumerate([(20.223, 8.16), (15.396, 5.78), (15.289, 5.73)]):
        job = cell(k, onset, 6, 16) | {"sweep": {"Wi": [round(onset) - 1, round(onset) + 1]}}
        job["stability"] |= {"wavenumber": [m]}
        bench.near(f"onset, m = {m}", timed(bench, job)[0].summary["onset"]["value"], onset, 0.002)


def ring(time, inner=WALL, **more):
    return {
        "mesh": {"file": HERE / "ring.geo", "order": 3, "parameters": {"around": 12}},
        "fluid": oldroyd(time, **more),
        "boundary": {"inner": inner, "outer": WALL},
    }


def annulus(bench):
    """The same cell, drawn in the plane."""
    turning = WALL | {"velocity": ["-y / 9", "x / 9"]}
    for m, exact in enumerate(SPIRALS):
        show_eigenvalue(bench, f"m = {m}", ring(20, turning) | {"stability": near(exact, 6)}, exact)
    search = {"count": 1, "wavenumber": [5, 6, 7], "frequency": [0, 0.1], "onset": True}
    job = ring("Wi", turning) | {"sweep": {"Wi": [14, 16]}, "stability": search}
    onset = timed(bench, job)[0].summary["onset"]
    bench.near("onset", onset["value"], 15.289, 0.002)
    bench.near("its wavenumber", onset["wavenumber"], 5.73, 0.01)


def dean(bench):
    """A pressure gradient round the gap, which [control] sets for a mean speed of 1."""
    job = cell(6, 4, 8, 32) | {"control": {"G": {"monitor": "U", "value": 1}}}
    job["parameters"]["G"], job["boundary"]["inner"] = 100, WALL
    job["fluid"]["body_force"] = [0, 0, "G / y"]
    job["monitor"] = {"U": {"type": "mean", "expression": "9.5 * u_z / y"}}
    show_eigenvalue(bench, "k = 6", job | {"stability": near(0.1192266 + 0j, 0)}, 0.1192266)
    job["parameters"]["k"], job["sweep"] = 6.03, {"Wi": [2.8, 3.3]}
    job["stability"] |= {"wavenumber": [0]}
    bench.near("onset", timed(bench, job)[0].summary["onset"]["value"], 3.064, 0.002)


def step(bench):
    """Barkley, Gomes and Henderson (2002): a stationary onset at Re = 748."""
    search = {"count": 1, "wavenumber": [2 * np.pi / 6.9], "near": [0.001, 0], "onset": True}
    job = {
        "mesh": {"file": HERE / "step.geo", "order": 3},
        "fluid": {"density": 1, "solvent_viscosity": "1 / Re"},
        "boundary": {"inlet": {"type": "inflow", "mean_velocity": 2 / 3}, "wall": WALL}
        | {"outlet": {"type": "outflow"}},
        "sweep": {"Re": [700, 800]},
        "stability": search | {"finer_mesh": "never"},
    }
    bench.near("onset", timed(bench, job)[0].summary["onset"]["value"], 748, 0.01)


def in_three_dimensions(bench):
    """A lid-driven cavity's slowest wave: on its section, and on half a wavelength in 3D."""
    job = {
        "fluid": oldroyd(0.3, density=20),
        "boundary": dict.fromkeys(["left", "right", "bottom"], WALL)
        | {"top": WALL | {"velocity": ["16 * (x * (1 - x))^2", 0]}},
    }
    job["fluid"]["solvent_viscosity"], search = 0.1, {"count": 3, "finer_mesh": "never"}
    job["fluid"]["mode"][0]["viscosity"] = 0.1
    flat = job | {"mesh": rectangle(2, along=24, across=24)}
    flat["stability"] = search | {"wavenumber": [np.pi], "near": [0, 0]}
    table = timed(bench, flat)[0].eigenvalues
    wave = complex(table["growth_rate"][0], table["frequency"][0])
    job["boundary"] |= {
        "mirrors": SYMMETRY,
        "top": WALL | {"velocity": ["16 * (x * (1 - x))^2", 0, 0]},
    }
    job |= {
        "mesh": {"file": HERE / "cube.geo", "keep": True},
        "stability": search | {"near": [0, 0]},
    }
    table = timed(bench, job)[0].eigenvalues
    found = table["growth_rate"] + 1j * table["frequency"]
    print(f"  {wave:.5f} on the section, and {found.round(5)} in 3D")
    bench.show("relative difference", np.abs(found / wave - 1).min(), 0, 0.01)


def bands(bench):
    """The stress is from a boundary value problem."""
    for changes in ([], ["parameters.rate=5", "parameters.tilt=0.3"]):
        found = bench.run("shear-bands/job.toml", *changes).monitors
        bench.near("stress", found["stress"][-1], 0.506155, 0.002)
        print(f"  shear rates {found['slowest'][-1]:.5f} and {found['fastest'][-1]:.5f}")


def creep(bench):
    found = bench.run("creep/job.toml").monitors
    loading, unloading = (
        0.5 * (1 + 4 * np.exp(-t)) * (t > 1e-9) for t in (found["t"], found["t"] - 10)
    )
    error = np.abs(found["speed"] / 1e-3 / (loading - unloading) - 1).max()
    bench.show("largest error of the shear rate", error, 0, 1e-3)


def control_cost(bench):
    """A melt's flow rate through a capillary, found from its pressure, against the plain flow."""
    changes = "sweep=none", "mesh.refine=1"
    for _ in range(2):
        plain = bench.run("melt/job.toml", *changes, "parameters.shear_rate=10")
    pressure = plain.monitors["barrel_pressure"][0]
    aim = f'control.shear_rate={{monitor="barrel_pressure", value={pressure}}}'
    found = bench.run("melt/job.toml", *changes, aim)
    bench.near("shear rate", found.monitors["shear_rate"][0], 10, 1e-6)
    times = [result.summary["seconds"]["total"] for result in (found, plain)]
    bench.show("time over that of the plain flow", times[0] / times[1], 0, 1.3)


def arrowhead(bench):
    """The finer mesh goes on from the coarser one's wave."""
    job, energies = example("arrowhead"), []
    for name in ("coarse", "fine"):
        result, seconds = timed(bench, job, name)
        t, energy = result.monitors["t"], result.monitors["energy"]
        print(f"  {result.summary['unknowns']} unknowns, {seconds:.0f} s, energy {energy[-1]:.4g}")
        bench.show(
            "its spread over the last 150", np.ptp(energy[t > t[-1] - 150]) / energy[-1], 0, 0.01
        )
        energies.append(energy[-1])
        job["mesh"]["parameters"] |= {"along": 26, "across": 12}
        job["parameters"]["kick"], job["initial"] = 0, {"from": result.directory}
        job["time"] |= {"step": 4, "end": 400}
    bench.near("energy, against the coarser mesh", *energies[::-1], 0.02)


CASES = (pipe, channel, cost, taylor_couette, spiral_onsets, annulus, dean, step)
CASES += (in_three_dimensions, bands, creep, control_cost, arrowhead)

if __name__ == "__main__":
    sys.exit(Bench({case.__name__.replace("_", "-"): case for case in CASES}, __doc__).main())
