"""The accuracy and the cost of [adapt]. Times are processor times, with compiled kernels.

    python benchmarks/accuracy/adaptation.py [CASE]... [--ranks N] [--set KEY=VALUE]...

All cases together take about an hour on one core, and 8 GiB.
"""

import sys
import tomllib

import numpy as np
import tomli_w
from scipy.integrate import quad

from benchmarks.bench import Bench, published_drags
from hpcsolver.runtime.installation import shipped

WALL, SYMMETRY, OUTFLOW = {"type": "wall"}, {"type": "symmetry"}, {"type": "outflow"}
NEWTONIAN = {"density": 0, "solvent_viscosity": 1}
SQUARE = {"builtin": "rectangle", "parameters": {"along": 4, "across": 4}}
PLAIN = {"cells": 1, "lip": 0.5}  # of the extrudate


def example(name, drawing=None, **tables):
    """Return a shipped job with no sweep, with other tables, and other constants for its mesh."""
    path = shipped("jobs") / name
    job = tomllib.loads(path.read_text(encoding="utf-8"))
    job = {key: table for key, table in job.items() if key not in ("sweep", "adapt")}
    if "file" in job["mesh"]:
        job["mesh"]["file"] = str((path.parent / job["mesh"]["file"]).resolve())
    job["mesh"]["parameters"] = job["mesh"].get("parameters", {}) | (drawing or {})
    return job | {key: job.get(key, {}) | table for key, table in tables.items()}


def cylinder(weissenberg, size=0.5, **mesh):
    changes = {"parameters": {"Wi": weissenberg}, "mesh": mesh}
    return example("cylinder/adaptive.toml", {"size": size}, **changes)


def run(bench, job, monitor=None, tolerance=None, **limits):
    """Solve a job, adaptively if a monitor is named. One that exits with 3 has a result too."""
    if monitor:
        job = job | {"adapt": {"monitor": monitor, "tolerance": tolerance, **limits}}
    bench.options.output.mkdir(parents=True, exist_ok=True)
    path = (bench.options.output / f"{bench.case}.toml").resolve()
    path.write_text(tomli_w.dumps(job), encoding="utf-8")
    result = bench.run(path, may_fail=True)
    summary = result.summary
    print(
        f"  {summary['status']} with {summary['unknowns']} unknowns, "
        f"in {bench.processor_seconds:.0f} s and {sum(summary['peak_memory_mib']):.0f} MiB"
    )
    return result


def print_rounds(result):
    for item in result.summary["adaptation"]:
        ((name, value),) = item["monitors"].items()
        print(
            f"    {item['value'] or item.get('reached', 1):<8.5g} {item['unknowns']:7} unknowns, "
            f"{name} = {value:.8g} ± {item['errors'][name] or np.nan:.2g}, {item['outcome']}"
        )


def wake(weissenberg, tolerance, *starts):
    """Each start is the size of the first mesh's cells, and the order. No outside value is known,
    so the runs can only be compared with one another."""

    def case(bench):
        found = []
        for size, order in starts:
            result = run(bench, cylinder(weissenberg, size, order=order), "wake", tolerance)
            print_rounds(result)
            found.append(result.monitors["wake"][0])
            bench.near(f"size {size}, order {order}", found[-1], found[0], 2 * tolerance)
            if weissenberg == 0.7:
                bench.show("seconds", bench.processor_seconds, high=120)

    return case


def turn(bench):
    """Follow the branch as far as it goes, on meshes that suit the drag, and then the wake."""
    for order, monitor, tolerance, most in ((3, "wake", 0.01, 1.5e5), (2, "K", 2e-4, 6e4)):
        job = cylinder(0.8, 0.8, order=order) | {"sweep": {"Wi": [0.85, 0.9, 0.95, 1.0, 1.1]}}
        result = run(bench, job, monitor, tolerance, max_unknowns=most)
        print_rounds(result)
        print(f"  order {order}: {result.monitors}. {result.summary['message']}")


def speed(bench):
    """Against the same mesh with all edges halved, again and again."""
    best = run(bench, cylinder(0.6, order=3), "wake", 3e-4).monitors["wake"][0]
    for refine in (4, 5):  # the last has 7.5 million unknowns
        found = run(bench, cylinder(0.6, refine=refine)).monitors["wake"][0]
        error, seconds = abs(found / best - 1), bench.processor_seconds
        print(f"    halved {refine} times: wake = {found:.6g}, off by {error:.2%}")
        found = run(bench, cylinder(0.6), "wake", np.clip(error, 1e-3, 0.5).item()).monitors[
            "wake"
        ][0]
        bench.show("error of the adaptive run", abs(found / best - 1), high=error)
        bench.show("times as fast", seconds / bench.processor_seconds, 20)


def ldpe(bench):
    job = example("ldpe/job.toml", sweep={"shear_rate": [1, 3, 10, 30, 100, 300, 1000]})
    result = run(bench, job, "pressure", 2e-3)
    print_rounds(result)
    errors = result.errors["pressure"] / result.monitors["pressure"]
    bench.show("largest estimated error", errors.max(), high=2e-3)


def three_dimensions(bench):
    """The pressure on a Newtonian fluid in a square contraction. Uniform meshes give its limit."""
    drawing = {"upstream": 4, "downstream": 3, "across": 2, "outer": 3, "along": 3}
    drawing |= {"across_stretch": 1, "outer_stretch": 1, "along_stretch": 1.01}

    def job(refine):
        job = example("square-contraction/job.toml", drawing, mesh={"refine": refine})
        return job | {"fluid": NEWTONIAN, "monitor": {name: job["monitor"][name]}}

    name, values, unknowns = "pressure_drop", [], []
    for refine in range(4):
        result = run(bench, job(refine))
        values.append(result.monitors[name][0])
        unknowns.append(result.summary["unknowns"])
    with np.errstate(all="ignore"):
        before, last = np.diff(values)[-2:]
        limit = np.nan_to_num(values[-1] + last**2 / (before - last), nan=values[-1])
    errors = np.abs(np.array(values) / limit - 1)
    print(f"    uniform: {values}, towards {limit:.6g}, and so off by {errors}")
    result = run(bench, job(0), name, float(np.clip(errors[2], 1e-6, 0.5)))
    print_rounds(result)
    bench.show("error", abs(result.monitors[name][0] / limit - 1), high=errors[2])
    bench.show("share of the unknowns", result.summary["unknowns"] / unknowns[2], high=1 / 3)


def channel(fluid, monitor, left=OUTFLOW, **mesh):
    """Half a channel, or a pipe, of length and half-width 1."""
    boundary = {"left": left, "right": OUTFLOW, "bottom": SYMMETRY, "top": WALL}
    return {"mesh": SQUARE | mesh, "fluid": fluid, "boundary": boundary, "monitor": {"it": monitor}}


def layer(k=30):
    """Oldroyd-B with u = 1 - cosh(k y) / cosh(k), and T_xx = 2 λ μP (∂u/∂y)²."""
    fluid = {"density": 0, "solvent_viscosity": 0.5}
    fluid["mode"] = [{"model": "oldroyd-b", "viscosity": 0.5, "relaxation_time": 0.1}]
    fluid["body_force"] = [f"{k}^2 * cosh({k} * y) / cosh({k})", 0]
    entry = {"type": "inflow", "velocity": [f"1 - cosh({k} * y) / cosh({k})", 0]}
    exact = 0.1 * k**2 * (np.sinh(2 * k) / (4 * k) - 0.5) / np.cosh(k) ** 2
    return channel(fluid, {"type": "integral", "expression": "T_xx"}, entry), "it", 1e-4, exact, 0


def plug(stress, index, axisymmetric):
    """The flow rate of a Herschel-Bulkley fluid, under a wall stress of 1."""
    law = {"model": "herschel-bulkley", "yield_stress": stress, "consistency": 1, "index": index}
    fluid = {"density": 0, "solvent": law, "body_force": [1 + axisymmetric, 0]}
    job = channel(fluid, {"type": "integral", "expression": "u_x"}, axisymmetric=axisymmetric)
    exact = quad(
        lambda y: (y - stress) ** (1 / index) * (np.pi * y**2 if axisymmetric else y), stress, 1
    )
    return job, "it", 1e-3, exact[0], 0


def couette(speed=10):
    """A viscosity exp(-θ) gives exp θ = 1 + U²/8 in the middle."""
    shift = {"model": "exponential", "coefficient": 1, "reference_temperature": 0}
    job = channel(
        NEWTONIAN | {"density": 1, "shift": shift}, {"type": "maximum", "expression": "temperature"}
    )
    job["heat"], cold = {"conductivity": 1, "specific_heat": 1}, WALL | {"temperature": 0}
    job["boundary"] = {"left": {"type": "periodic", "partner": "right"}, "bottom": cold}
    job["boundary"]["top"] = cold | {"velocity": [speed, 0]}
    return job, "it", 1e-4, np.log(1 + speed**2 / 8), 0


def kovasznay(reynolds=40):
    """Kovasznay's exact flow behind a grid, with inertia. The monitor is ∫ u_y²."""
    rate = reynolds / 2 - np.sqrt(reynolds**2 / 4 + 4 * np.pi**2)
    decay, size = f"exp({rate} * x)", rate / (2 * np.pi)
    velocity = [f"1 - {decay} * cos(2 * pi * y)", f"{size} * {decay} * sin(2 * pi * y)"]
    fluid = {"density": reynolds, "solvent_viscosity": 1}
    job = channel(fluid, {"type": "integral", "expression": "u_y^2"})
    given = {"type": "inflow", "velocity": velocity}
    job["boundary"] = {"left": given, "right": given, "bottom": SYMMETRY, "top": SYMMETRY}
    return job, "it", 1e-4, size**2 * np.expm1(2 * rate) / (4 * rate), 0


def swell(exact, axisymmetric):
    job = example("swell/slit.toml", PLAIN, mesh={"axisymmetric": axisymmetric})
    return job | {"fluid": NEWTONIAN}, "swell", 3e-3, exact, 5e-5


def drag(weissenberg, order):
    job = cylinder(weissenberg, 0.8, order=order)
    return job, "K", 2e-4, published_drags([weissenberg])[0], 1e-3


def past_cylinder(monitor, tolerance, exact):
    drawing = {"edges": 8, "growth": 1, "wake": 0.1, "far": 0.2}
    return (
        example("schaefer-turek/job.toml", drawing, mesh={"order": 2}),
        monitor,
        tolerance,
        exact,
        1e-8,
    )


def sphere():
    job = example("sphere/job.toml", {"near": 0.7, "far": 2}) | {"fluid": NEWTONIAN}
    return job, "K", 1e-3, 5.947, 5e-4


def vortex():
    drawing = {"corner": 0.3, "growth": 0.5, "size": 0.6}
    return (
        example("contraction/job.toml", drawing, parameters={"De": 1}),
        "vortex_length",
        1e-2,
        1.373,
        5e-4,
    )


# Each gives a job, its monitor, a tolerance, the known answer, and how well that is known.
WHILE_DEVELOPING = {
    "boundary layer": layer,
    "drag at Wi 0.6": lambda: drag(0.6, 2),
    "swell of a sheet": lambda: swell(1.1867, False),
    "Bingham plug": lambda: plug(0.37, 1, False),
    "drag at Re 20": lambda: past_cylinder("drag", 1e-4, 5.57953523),
    "heated Couette flow": couette,
}
HELD_BACK = {  # which were first run when the estimator was finished
    "Kovasznay flow": kovasznay,
    "drag at Wi 0.3": lambda: drag(0.3, 3),
    "swell of a thread": lambda: swell(1.1268, True),
    "Herschel-Bulkley plug": lambda: plug(0.6, 0.5, True),
    "lift at Re 20": lambda: past_cylinder("lift", 1e-2, 0.01061895),
    "sphere": sphere,
    "vortex": vortex,
}


def known(cases):
    """An error that is within three times the doubt of the known answer gives no ratio."""

    def case(bench):
        for title, make in cases.items():
            print(f" {title}")
            job, name, tolerance, exact, doubt = make()
            result = run(bench, job, name, tolerance)
            bench.show("tolerance met", result.status == "converged", 1)
            bench.near(name, result.monitors[name][0], exact, tolerance)
            ratios = []
            for item in result.summary["adaptation"]:
                error, estimate = (
                    abs(item["monitors"][name] - exact),
                    item["errors"][name] or np.nan,
                )
                ratios += [estimate / error] if error > 3 * doubt else []
                print(
                    f"    {item['unknowns']:7} unknowns: error {error / exact:.2e}, "
                    f"estimate {estimate / exact:.2e}"
                )
            for ratio in ratios[-1:]:
                bench.show("estimate over error, on the last such mesh", ratio, 0.5, 5)

    return case


CASES = {
    "wake-0.7": wake(0.7, 1e-3, (0.5, 2), (0.5, 3), (0.8, 3)),
    "wake-0.8": wake(0.8, 1e-2, (0.5, 2), (0.8, 3)),
    "turn": turn,
    "known": known(WHILE_DEVELOPING),
    "held-back": known(HELD_BACK),
    "speed": speed,
    "ldpe": ldpe,
    "3d": three_dimensions,
}

if __name__ == "__main__":
    sys.exit(Bench(CASES, __doc__).main())
