"""Modes, onsets and sensitivities, against independent values.

    python benchmarks/accuracy/stability.py channels taylor
    PEER_PYTHON=peer/bin/python python benchmarks/accuracy/stability.py close-contest

contests.py says how to install pyoomph for the two contests.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import gmsh
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import hpcsolver
from benchmarks.bench import Bench, processor_clock
from hpcsolver.runtime.installation import shipped

WALL, MIRROR = {"type": "wall"}, {"type": "symmetry"}
CHANNEL = {"left": {"type": "periodic", "partner": "right"}, "top": WALL, "bottom": WALL}
TAYLOR, SHEDDING = "taylor-vortices/job.toml", "vortex-shedding/onset.toml"
CONVERGED = 123.64  # the onset of shedding, by both programs on their finest meshes
NO_ONSET = {"value": np.nan, "frequency": np.nan}


def fluid(density, solvent, polymer=0, relaxation_time=0, **more):
    mode = {"model": "oldroyd-b", "viscosity": polymer, "relaxation_time": relaxation_time}
    return {"density": density, "solvent_viscosity": solvent, "mode": [mode] * (polymer > 0)} | more


def rectangle(length, height, along, across, order=2, axisymmetric=False, **more):
    parameters = {"length": length, "height": height, "along": along, "across": across} | more
    mesh = {"builtin": "rectangle", "parameters": parameters}
    return mesh | {"order": order, "axisymmetric": axisymmetric}


def solve(bench, name="", **job):
    return hpcsolver.run(job, bench.options.output / (bench.case + name), overwrite=True)


def modes(result):
    return result.eigenvalues["growth_rate"] + 1j * result.eigenvalues["frequency"]


def show_mode(bench, what, result, exact, tolerance):
    """Show the relative error of the true mode that is nearest to the exact one."""
    true = modes(result)[result.eigenvalues["genuine"] == 1]
    found = min(true, key=lambda value: abs(value - exact), default=np.nan)
    verdict, unknowns = result.summary["stability"][-1]["verdict"], result.summary["unknowns"]
    print(f"  {what}: {found:.8g} against {exact}, {verdict}, {unknowns} unknowns")
    bench.show("relative error", abs(found / exact - 1), 0, tolerance)


def channels(bench):
    """Periodic channels of length 2π between walls, in which a body force drives U(y)."""
    wavy = "(3 * pi / 2)^2 * cos(3 * pi * (y - 1) / 2)"
    for name, exact, material, mesh, settings in [
        ("Newtonian", 0.0037396706 + 0.2375264888j, fluid(1, 1e-4, body_force=[2e-4, 0]),
         (8, 24, 4, 0.15), {"count": 1}),
        ("inertial", -0.2182863 + 0.3925471j, fluid(1, 0.005, 0.005, 2, body_force=[0.02, 0]),
         (8, 16, 4, 1), {"count": 2, "frequency": [0.3, 0.5]}),
        ("creeping", 0.1440596 + 0.6539311j, fluid(0, 0.5, 0.5, 1.25, body_force=[wavy, 0]),
         (8, 24, 4, 1), {"count": 1}),
    ]:  # fmt: skip
        mesh = rectangle(2 * np.pi, 2, *mesh[:3], y_grading=mesh[3])
        result = solve(bench, mesh=mesh, fluid=material, boundary=CHANNEL, stability=settings)
        show_mode(bench, name, result, exact, 1e-4)


def smear(bench):
    """Creeping Oldroyd-B flow at λU/H = 1, with the mean speed and the half-width, is stable."""
    ends = {"left": {"type": "inflow", "mean_velocity": 1}, "right": {"type": "outflow"}}
    for name, boundary, force in [
        ("periodic", CHANNEL, {"body_force": [3, 0]}),
        ("open", CHANNEL | ends, {}),
    ]:
        for cells in (4, 8, 16):
            result = solve(
                bench, mesh=rectangle(2 * np.pi, 2, cells, cells), boundary=boundary,
                fluid=fluid(0, 0.5, 0.5, 1, **force), stability={},
            )  # fmt: skip
            verdict = result.summary["stability"][0]["verdict"]
            print(f"  {name}, {cells} × {cells}: {verdict}, led by {modes(result)[0]:.4g}")
            bench.show("called unstable", verdict == "unstable", 0, 0)


def centre_job(is_pipe, along, across, order, grading):
    """Return a period of Oldroyd-B flow at Re = 800 with a centre mode, and that mode's σ.

    The cells are `grading` times as wide on the axis as in the middle.
    """
    relaxation_time, beta, wavenumber = (65, 0.65, 1) if is_pipe else (80, 0.8, 1.5)
    mesh = rectangle(2 * np.pi / wavenumber, 1, along, across, order, is_pipe, y_grading=grading)
    job = {
        "mesh": mesh | {"keep": True},
        "fluid": fluid(800, beta, 1 - beta, relaxation_time, body_force=[2 + 2 * is_pipe, 0]),
        "boundary": CHANNEL | {"bottom": MIRROR},
    }
    return job, 0.001133 + 0.991269j if is_pipe else 0.000511 + 1.495398j


def centre_modes(bench):
    """A channel's and a pipe's, which hardly grow, and lie among hundreds of false modes."""
    for name in ("channel", "pipe"):
        job, exact = centre_job(name == "pipe", 6, 20, 4, 0.3)
        span = [round(exact.imag, 1) + side for side in (-0.05, 0.05)]
        for settings in ({"near": [0, round(exact.imag, 1)]}, {"frequency": span}):
            result = solve(bench, **job, stability=settings)
            show_mode(bench, f"{name}, {settings}", result, exact, 1e-5)
            verdict = result.summary["stability"][0]["verdict"]
            bench.show("called unstable", verdict == "unstable", 1, 1)


def never_stable(bench):
    """The same flows on five meshes, most of them too coarse, with four ranges of frequencies."""
    meshes = [(2, 2, 2, 1), (4, 8, 2, 1), (8, 16, 2, 0.5), (3, 8, 3, 0.5), (4, 12, 4, 0.3)]
    for name in ("channel", "pipe"):
        for mesh in meshes:
            (job, exact), verdicts = centre_job(name == "pipe", *mesh), []
            for reach in (1e-6, 0.03, 0.4, None):
                span = (
                    {"frequency": [exact.imag * (1 + s * reach) for s in (-1, 1)]} if reach else {}
                )
                try:
                    solve(bench, **job, stability=span)
                except hpcsolver.ConvergenceError as error:
                    print(f"  {error}")
                summary = hpcsolver.open_result(bench.options.output / bench.case).summary
                verdicts.append(summary["stability"][0]["verdict"])
            print(f"  {name}, {summary['unknowns']} unknowns: {', '.join(verdicts)}")
            bench.show("times called stable", verdicts.count("stable"), 0, 0)


def onset(result):
    return result.summary["onset"] or NO_ONSET


def taylor(bench):
    bench.near("onset", onset(bench.run(TAYLOR))["value"], 68.18627, 1e-3)
    at_100 = ["sweep=none", "parameters={k='pi', Re=100}", "stability={count=1}"]
    polymer = "fluid.mode=[{model='oldroyd-b', viscosity=0.005, relaxation_time=1}]"
    show_mode(bench, "Newtonian", bench.run(TAYLOR, *at_100), 0.1276393, 1e-3)
    elastic = [*at_100, polymer, "fluid.solvent_viscosity=0.005"]
    steady = bench.run(TAYLOR, *elastic)
    show_mode(bench, "Oldroyd-B", steady, 0.1590544, 1e-3)
    start = f"initial={{from='{steady.directory.resolve()}', mode=1, amplitude=1e-4}}"
    rate, bench.case = modes(steady)[0].real, "taylor-growing"
    probe = "monitor={v={type='point', field='u_y', at=[0, 1.5]}}"
    grown = bench.run(TAYLOR, *elastic, "stability=none", "time={step=1, end=10}", start, probe)
    slope = np.diff(np.log(abs(grown.monitors["v"] - steady.sample([0, 1.5])["u_y"])))
    error = max(abs(slope / rate - 1), default=np.nan)
    bench.show("a run from it: largest error of rate", error, 0, 0.01)


def shedding(bench):
    for level in (1, 2):
        result = bench.run(SHEDDING, f"mesh.parameters.level={level}")
        print(f"  {result.summary['unknowns']} unknowns, {bench.processor_seconds:.1f} s")
        bench.near("Reynolds number", onset(result)["value"], 124.09, 0.005)
        bench.near("Strouhal number", onset(result)["frequency"] / (2 * np.pi), 0.3393, 0.005)


def cross_slot(bench):
    """The quoted onset is near 0.36. It depends on the corners, so it is given no bounds."""
    for across, along in [(4, 7), (6, 10), (9, 15)]:
        mesh = f"mesh.parameters={{across={across}, along={along}}}"
        changes = [mesh, "sweep.De=[0.33, 0.39]", "stability.follow=false"]
        result = bench.run("cross-slot/asymmetry.toml", *changes)
        bench.show(f"De, with {result.summary['unknowns']} unknowns", onset(result)["value"])


def waves(bench):
    """Half a wavelength of a film, of Rayleigh's thread, and of Lamb's deep liquid."""
    film, thread = rectangle(1, 0.5, 24, 12), rectangle(2 * np.pi, 1, 24, 4, axisymmetric=True)
    deep, gravity = rectangle(0.5, 1.5, 12, 24, y_grading=0.1), {"body_force": [0, -1]}
    for name, exact, mesh, material in [
        ("film", -0.753472, film, fluid(0, 1)),
        ("elastic film", -0.501386, film, fluid(0, 0.5, 0.5, 1)),
        ("thread", 0.124947, thread, fluid(0, 1)),
        ("elastic thread", 0.151312, thread, fluid(0, 0.25, 0.75, 2)),
        ("deep", -0.572001 + 2.771247j, deep, fluid(1, 0.01, **gravity)),
        ("elastic deep", -0.365503 + 3.156075j, deep, fluid(1, 0.002, 0.008, 0.5, **gravity)),
    ]:
        surface = {"type": "free-surface", "surface_tension": 0.01 if mesh is deep else 1}
        bottom = MIRROR if mesh is thread else WALL
        boundary = {"left": MIRROR, "right": MIRROR, "top": surface, "bottom": bottom}
        settings = {"count": 1} | ({"frequency": [2, 4]} if mesh is deep else {})
        result = solve(bench, mesh=mesh, fluid=material, boundary=boundary, stability=settings)
        show_mode(bench, name, result, exact, 1e-3)


def slender_onset():
    """Return the draw ratio D and the frequency at which a slender Newtonian thread resonates.

    With u = Dˣ, the relative changes of its area and its speed obey σ a + u (a + v)' = 0, and
    a + v + v' / ln D is that of its tension. Both are 0 at the die, and v is 0 at the take-up.
    """

    def take_up(unknowns):
        ratio, frequency = unknowns

        def slopes(x, changes):
            stretching = np.log(ratio) * (1 - changes.sum())
            return [-1j * frequency * changes[0] / ratio**x - stretching, stretching]

        speed = solve_ivp(slopes, (0, 1), [0j, 0j], rtol=1e-10, atol=1e-12).y[1, -1]
        return speed.real, speed.imag

    return fsolve(take_up, [20, 14])


def draw_resonance(bench):
    boundary = {
        "left": {"type": "inflow", "velocity": [1, 0]},
        "right": {"type": "outflow", "normal_velocity": "D"},
        "top": {"type": "free-surface"},
        "bottom": MIRROR,
    }
    result = solve(
        bench, mesh=rectangle(1, 0.002, 100, 1, axisymmetric=True), fluid=fluid(0, 1),
        boundary=boundary, sweep={"D": [2, 15, 25]}, stability={"count": 1, "onset": True},
    )  # fmt: skip
    for (name, found), exact in zip(onset(result).items(), slender_onset()):
        bench.near(name, found, exact, 0.005)


def solving_share(bench, result):
    """Return the share of the latest process that a second solve would repeat."""
    seconds = result.summary["seconds"]
    once = sum(seconds[part] for part in ("start", "mesh", "setup", "compile"))
    return (seconds["total"] - once) / bench.seconds


def slipping(count):
    """Return ten parameters, and a job in which some Giesekus modes slip past the cylinder."""
    values = {"muS": 0.5, "rho": 1, "U": 1, "slip": 0.01, "mu1": 0.3, "lam1": 0.6, "alpha1": 0.05}
    mode = "{{model='giesekus', viscosity='mu{0}', relaxation_time='lam{0}', alpha='alpha{0}'}}"
    job = [
        "cylinder/m1.toml", "sweep=none", "solver={}",
        "fluid={density='rho', solvent_viscosity='muS'}",
        f"fluid.mode=[{', '.join(mode.format(k + 1) for k in range(count))}]",
        "boundary.inlet={type='inflow', mean_velocity='U'}",
        "boundary.cylinder.slip.coefficient='slip'",
        "monitor.wake={type='point', field='T_xx', at=[1.5, 0]}",
    ]  # fmt: skip
    if count == 2:
        values |= {"mu2": 0.2, "lam2": 0.1, "alpha2": 0.2}
    else:
        values |= {"wall_slip": 0.01, "weight": 1, "back": 1}
        job += ["boundary.wall.slip.coefficient='wall_slip'", "fluid.body_force=['weight', 0]"]
        job += ["boundary.outlet.pressure='back'"]
    return values, job + [f"parameters.{name}={value}" for name, value in values.items()]


def sensitivity_cost(bench):
    for count in (1, 2):
        (values, job), plain, both = slipping(count), [], []
        for _ in range(3):
            bench.run(*job, f"sensitivity.parameters={[*values]}")
            both.append(bench.processor_seconds)
            share = solving_share(bench, bench.run(*job))
            plain.append((bench.processor_seconds, share))
        whole, share = min(plain)
        further, from_rest = min(both) - whole, share * whole
        print(f"  {count} modes: {from_rest:.2f} s from rest, and {further:.2f} s for all ten")
        bench.show("their cost, in solves from rest", further / from_rest, 0, 1)


def sensitivities(bench):
    (values, job), errors = slipping(2), []
    job.append("mesh.parameters={edges=24, layers=6, upstream=6, downstream=8}")
    found = dict(bench.run(*job, f"sensitivity.parameters={[*values]}").sensitivities)
    for name, value in values.items():
        ahead, behind = (
            dict(bench.run(*job, "solver.tolerance=1e-12", f"parameters.{name}={at}").monitors)
            for at in (value * 1.0001, value * 0.9999)
        )
        for monitor in ("K", "wake"):
            difference = (ahead[monitor] - behind[monitor]) / (2e-4 * value)
            errors.append(abs(found[f"d{monitor}/d{name}"] / difference - 1))
    bench.show("largest relative error", np.max(errors), 0, 1e-5)


def ranks(bench):
    found = []
    for count in (1, 2, 3):
        result = bench.run(SHEDDING, "sensitivity.parameters='Re'", ranks=count)
        values = [*onset(result).values(), *modes(result), *result.sensitivities["ddrag/dRe"]]
        found.append(np.array(values))
    bench.show("largest relative difference", abs(found[1:] / found[0] - 1).max(), 0, 1e-5)


def mesh_for_peer(path, **parameters):
    """Write the example's mesh, with quadratic triangles, as arrays."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    for name, value in parameters.items():
        gmsh.parser.setNumber(name, [value])
    gmsh.merge(str(shipped("meshes") / "blocked-channel.geo"))
    mesh = gmsh.model.mesh
    mesh.generate(2)
    mesh.setOrder(2)
    cells = mesh.getElements(2)[2][0].reshape(-1, 6)
    used = np.unique(cells)
    tags, coordinates, _ = mesh.getNodes()
    points = coordinates.reshape(-1, 3)[np.argsort(tags)][np.isin(np.sort(tags), used), :2]
    arrays = {"points": points, "cells": np.searchsorted(used, cells)}
    for _, group in gmsh.model.getPhysicalGroups(1):
        curves = gmsh.model.getEntitiesForPhysicalGroup(1, group)
        edges = np.concatenate([mesh.getElements(1, curve)[2][0] for curve in curves])
        arrays[gmsh.model.getPhysicalName(1, group)] = np.searchsorted(used, edges).reshape(-1, 3)
    gmsh.finalize()
    np.savez(path, **arrays)


def contest(bench, tolerance, our_mesh, their_mesh):
    """Each side is a whole process on one core, is told the frequency roughly, and runs thrice."""
    folder = bench.options.output
    folder.mkdir(parents=True, exist_ok=True)
    mesh_for_peer(folder / "peer.npz", **their_mesh)
    peer = [os.environ["PEER_PYTHON"], Path(__file__).parents[1] / "peers/peer_onset.py"]
    peer += [folder / "peer", folder / "peer.npz", "2.1"]
    changes = [f"mesh.parameters.{name}={value}" for name, value in our_mesh.items()]
    one_core = os.environ | {"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
    ours, theirs = [], []
    for _ in range(3):
        result = bench.run(SHEDDING, *changes, "stability={count=1, onset=true, frequency=[1, 3]}")
        ours.append(bench.processor_seconds)
        start = processor_clock()
        lines = subprocess.check_output(peer, env=one_core, text=True).splitlines()
        theirs.append(processor_clock() - start)
    for name, seconds, found in [
        ("hpcsolver", ours, onset(result) | {"unknowns": result.summary["unknowns"]}),
        ("pyoomph", theirs, json.loads(lines[-1])),
    ]:
        print(f"  {name}: {found['unknowns']} unknowns, {min(seconds):.2f} s of processor time")
        bench.near("Reynolds number", found["value"], CONVERGED, tolerance)
    bench.show("times as fast", min(theirs) / min(ours), 3)


def rough_contest(bench):
    meshes = {"edges": 24, "growth": 0.3, "far": 1.4}, {"edges": 64, "growth": 0.15, "far": 0.7}
    contest(bench, 1e-3, *meshes)


def close_contest(bench):
    meshes = {"edges": 32, "growth": 0.2, "far": 1}, {"edges": 96, "growth": 0.1, "far": 0.6}
    contest(bench, 1e-4, *meshes)


CASES = [channels, smear, taylor, shedding, cross_slot, waves, draw_resonance, sensitivities, ranks]
CASES += [centre_modes, never_stable, sensitivity_cost, rough_contest, close_contest]

if __name__ == "__main__":
    sys.exit(Bench({case.__name__.replace("_", "-"): case for case in CASES}, __doc__).main())
