"""Shape derivatives, designs and inverse dies. Times are processor times, on one rank.

    python benchmarks/accuracy/design.py [CASE]...

An inverse die is checked by meshing the file that was written, and solving it forwards.
"""

import contextlib
import io
import sys
import tomllib
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import hpcsolver
from benchmarks.bench import Bench, processor_clock
from hpcsolver.runtime.installation import shipped

HERE = Path(__file__).resolve().parent
WALL, SYMMETRY, OUTFLOW = {"type": "wall"}, {"type": "symmetry"}, {"type": "outflow"}
OPEN_AIR = {"surface": {"type": "free-surface"}, "end": OUTFLOW}
PRESSURE = {"type": "mean", "boundary": "inlet", "expression": "p"}
RADIUS = {"type": "maximum", "boundary": "end", "expression": "y"}
LEAST_SPHEROID = 1.952135, 0.9555105  # its aspect, and its drag over a sphere's (Oberbeck)


def example(name):
    folder = shipped("jobs") / name
    job = tomllib.loads((folder / "job.toml").read_text(encoding="utf-8"))
    job["mesh"]["file"] = str((folder / job["mesh"]["file"]).resolve())
    return job


def without(job, *tables):
    return {name: table for name, table in job.items() if name not in tables}


def timed(bench, job, name="run", call=hpcsolver.run, **options):
    """Return what a call returns, and its seconds."""
    start = processor_clock()
    with contextlib.redirect_stdout(io.StringIO()):
        found = call(job, bench.options.output / bench.case / name, overwrite=True, **options)
    return found, processor_clock() - start


def outline(bench, walls, sizes, head=""):
    """Write a script for half a duct. Its wall joins some points, with cells of some sizes."""
    points = [(walls[0][0], 0, sizes[0]), (walls[-1][0], 0, 4 * sizes[-1])]
    points += [(x, y, size) for (x, y), size in zip(walls[::-1], sizes[::-1], strict=True)]
    count, path = len(points), bench.options.output.resolve() / bench.case / "duct.geo"
    lines = [f"Point({k}) = {{{x}, {y}, 0, {s}}};" for k, (x, y, s) in enumerate(points, 1)]
    lines += [f"Line({k}) = {{{k}, {k % count + 1}}};" for k in range(1, count + 1)]
    names = {"axis": 1, "outlet": 2, "wall": f"3:{count - 1}", "inlet": count}
    lines += [f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};"]
    lines += [f'Physical Curve("{name}") = {{{curves}}};' for name, curves in names.items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([head, *lines, 'Physical Surface("melt") = {1};\n']))
    return str(path)


def nozzle(bench, count, size=0.15):
    """A round nozzle whose wall has some radii as parameters, in millimetres, with the LDPE."""
    radii = {f"r{k}": r for k, r in enumerate(np.linspace(2, 1, count).tolist())}
    walls = [(-14, 2), *zip(np.linspace(-10, -2, count), radii, strict=True), (0, f"r{count - 1}")]
    head = f"DefineConstant[{', '.join(f'{name} = 1' for name in radii)}];"
    mesh = {"file": outline(bench, walls, [size] * len(walls), head), "scale": 0.001}
    return {
        "parameters": radii,
        "mesh": mesh | {"parameters": {n: n for n in radii}, "axisymmetric": True, "keep": True},
        "fluid": example("ldpe")["fluid"],
        "boundary": {
            "inlet": {"type": "inflow", "flow_rate": 8e-9},
            "wall": WALL,
            "axis": SYMMETRY,
        },
        "monitor": {"pressure": PRESSURE},
    }


def differences(bench):
    """A cooled nozzle and its extrudate, against whole runs.

    Their cells are structured, since the noise of free meshes would outweigh the limit.
    """
    job = nozzle(bench, 2)
    job["mesh"] |= {"file": str(HERE / "taper.geo"), "parameters": {"radius": "r1"}}
    layers = {"length": 0.008, "lip_size": 1, "first_layer": 2e-5, "growth": 1.15}
    job["mesh"]["extrudate"] = {"boundary": "outlet"} | layers
    shift = {"model": "arrhenius", "activation_energy": 5e4, "reference_temperature": 443}
    job["fluid"] |= {"mode": job["fluid"]["mode"][1:3], "shift": shift}
    job["heat"] = {"conductivity": 0.24, "specific_heat": 2500}
    job["boundary"] |= OPEN_AIR | {"wall": WALL | {"temperature": 433}}
    job["boundary"]["inlet"]["temperature"] = 443
    job["monitor"] |= {"radius": RADIUS, "warmth": PRESSURE | {"boundary": "end"}}
    job["monitor"]["warmth"]["expression"] = "temperature"
    found = timed(bench, job | {"sensitivity": {"parameters": ["r1"]}})[0].sensitivities
    step, rule = 0.005, {-1: -0.5, 1: 0.5}
    runs = [timed(bench, job, overrides={"parameters.r1": 1 + k * step})[0] for k in rule]
    for name in job["monitor"]:
        difference = np.dot([*rule.values()], [run.monitors[name][0] for run in runs]) / step
        ratio = found[f"d{name}/dr1"][0] / difference
        bench.near(f"d{name}/dr over the difference", ratio, 1, 0.005)


def thirty(bench):
    """Thirty parameters cost less than a solve from rest."""
    for size in (0.15, 0.06):
        job = nozzle(bench, 30, size)
        job["boundary"]["outlet"] = OUTFLOW
        asking = job | {"sensitivity": {"parameters": [*job["parameters"]]}}
        _, (result, alone), (_, both) = (timed(bench, one) for one in (asking, job, asking))
        what = f"over a solve ({result.summary['unknowns']} unknowns, {alone:.1f} s)"
        bench.show(what, both / alone - 1, high=1)


def body(parameters, bounds, **drawing):
    handed = {name: name for name in parameters} | drawing
    return {
        "parameters": parameters,
        "mesh": {"file": str(HERE / "body.geo"), "parameters": handed, "axisymmetric": True},
        "fluid": {"density": 0, "solvent_viscosity": 1},
        "boundary": {"body": WALL, "axis": SYMMETRY, "far": WALL | {"velocity": [1, 0]}},
        "monitor": {
            "drag": {
                "type": "force",
                "boundary": "body",
                "component": "x",
                "scale": "1 / (6 * pi)",
            },
            "volume": {
                "type": "integral",
                "boundary": "body",
                "expression": "-0.75 / pi * x * n_x",
            },
        },
        "design": {"parameters": dict.fromkeys(parameters, bounds), "tolerance": 1e-4}
        | {"minimise": "drag / volume^(1 / 3)"},
    }


def spheroid(bench):
    """The bodies of least drag for their volume, in creeping flow."""
    found, _ = timed(bench, body({"aspect": 1.1}, [1.01, 4]), call=hpcsolver.design)
    bench.near("the spheroid's aspect", found["parameters"]["aspect"], LEAST_SPHEROID[0], 0.01)
    bench.near("its drag", found["goal"], LEAST_SPHEROID[1], 5e-4)
    job = body({f"r{k}": 1 for k in range(1, 13)}, [0.8, 1.3], spline=1, aspect=1.95)
    job["design"]["require"] = ["volume == 1"]
    free, _ = timed(bench, job, "spline", hpcsolver.design)
    what = f"the spline's drag, after {len(free['trials'])} trials"
    bench.show(what, free["goal"], 0.95425 * (1 - 1e-4), min(found["goal"], LEAST_SPHEROID[1]))


def balanced(bench):
    job = example("balanced-profile")
    _, alone = (timed(bench, without(job, "design"))[1] for _ in range(2))  # the first compiles
    found, seconds = timed(bench, job, "design", hpcsolver.design)
    speeds = found["monitors"]
    bench.near("the flange's speed over the web's", speeds["flange"] / speeds["web"], 1, 0.01)
    bench.show(f"solves from rest ({alone:.1f} s)", seconds / alone, high=6)


def coat_hanger(bench):
    found, seconds = timed(bench, example("coat-hanger"), call=hpcsolver.design)
    uneven = max(abs(found["monitors"][f"q{k}"] - 1) for k in range(1, 6))
    bench.show(
        f"unevenness, after {len(found['trials'])} trials and {seconds:.0f} s", uneven, 0, 0.02
    )


def rods(bench):
    """Rods of 1 mm radius, at an apparent shear rate of 10 1/s."""
    fluids = {"Newtonian": {"density": 780, "solvent_viscosity": 4000}}
    for name, fluid in (fluids | {"LDPE": example("ldpe")["fluid"]}).items():
        job = nozzle(bench, 0) | {"fluid": fluid, "monitor": {"radius": RADIUS}}
        job["boundary"] |= OPEN_AIR
        job["mesh"] = {"file": outline(bench, [(-10, 1), (0, 1)], [0.3, 0.1]), "scale": 0.001}
        job["mesh"] |= {"axisymmetric": True, "extrudate": {"boundary": "outlet", "length": 0.02}}
        result, _ = timed(bench, job | {"inverse": {"wall": "wall"}})
        walls = np.loadtxt(result.directory / "die.csv", delimiter=",", skiprows=1)[::2, :2] * 1e3
        walls = walls[np.argsort(walls[:, 0])]
        walls = walls[np.r_[True, np.abs(np.diff(walls[:, 1], 2)) > 1e-9, True]]  # its corners
        job["mesh"]["file"] = outline(bench, walls, [0.2] * (len(walls) - 1) + [0.07])
        radius = timed(bench, job, "forwards")[0].monitors["radius"][0]
        bench.near(f"{name}, from a die of {walls[-1, 1]:.4f} mm", radius, 0.001, 0.002)


def rim(result):
    """Return many points of the outline of an extrudate's end, about their middle."""
    end, surface = result.facets("end"), result.facets("surface")
    edges = end[:, [[0, 1, 3], [1, 2, 4], [2, 0, 5]]].reshape(-1, 3)
    s = np.linspace(0, 1, 200)[:, None]
    curve = np.hstack([(1 - s) * (1 - 2 * s), s * (2 * s - 1), 4 * s * (1 - s)])
    points = (curve @ result.points[edges[np.isin(edges, surface).all(axis=1)]]).reshape(-1, 3)
    across = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][2]
    points -= (
        2
        * np.outer(points @ (half := across * np.sign(across[0]) + [1, 0, 0]), half)
        / (half @ half)
    )
    return points[:, 1:] - (points[:, 1:].min(axis=0) + points[:, 1:].max(axis=0)) / 2


def forwards(bench, job, result, size, length, cells):
    """Show how far the extrudate of die.stl, on a mesh of its own, is from the wanted outline."""
    mesh = {"file": str((result.directory / "die.stl").resolve()), "size": cells, "keep": True}
    mesh["extrudate"] = {"boundary": "outlet", "length": length}
    made, seconds = timed(bench, without(job, "inverse") | {"mesh": mesh}, "forwards")
    found, wanted = rim(made), rim(result._as_drawn(0))
    gap = max(KDTree(a).query(b)[0].max() for a, b in ((found, wanted), (wanted, found)))
    what = f"misfit forwards, {made.summary['unknowns']} unknowns, {seconds:.0f} s"
    bench.show(what, gap / size, high=0.01)


def square(bench):
    job = example("square-rod")
    job["mesh"]["keep"] = True  # as with [inverse], so that both have the same mesh
    _, alone = (timed(bench, without(job, "inverse"))[1] for _ in range(2))
    result, seconds = timed(bench, job)
    bench.show(f"forward solves ({alone:.1f} s)", seconds / alone, high=3)
    forwards(bench, job, result, 0.004, 0.012, 0.00035)


def channel(bench):
    job = without(example("square-rod"), "monitor")
    job["mesh"] = {"file": str(HERE / "u_land.geo"), "scale": 0.001}
    job["mesh"]["extrudate"] = {"boundary": "outlet", "length": 0.008}
    job["boundary"] = OPEN_AIR | {
        "inlet": job["boundary"]["inlet"],
        "wall": WALL,
        "mirror": SYMMETRY,
    }
    job["boundary"]["inlet"]["mean_velocity"] = 0.002
    result, seconds = timed(bench, job)
    print(f"    {result.summary['unknowns']} unknowns in {seconds:.0f} s")
    forwards(bench, job, result, 0.012, 0.008, 0.00038)


CASES = {
    case.__name__.replace("_", "-"): case
    for case in (differences, thirty, spheroid, balanced, coat_hanger, rods, square, channel)
}

if __name__ == "__main__":
    sys.exit(Bench(CASES, __doc__).main())
