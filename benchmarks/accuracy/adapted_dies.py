"""[adapt] with long, flat cells in extrusion dies. Times are processor times.

    python benchmarks/accuracy/adapted_dies.py [CASE]... [--inputs FOLDER]

`thin-walls` takes about 10 minutes. The others are the two profile dies of the exaFOAM project, by
G. Magalhães, B. Martins, R. Costa and M. Nóbrega. FOLDER holds `small.stl` and `industrial.stl`, in
millimetres, and their fluids as `small-melt.toml` and `industrial-melt.toml`.
"""

import contextlib
import io
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np

import hpcsolver
from benchmarks.accuracy.adaptation import OUTFLOW, SYMMETRY, WALL, run
from benchmarks.bench import Bench
from hpcsolver.analyses.adapt.rounds import Adaptation
from hpcsolver.analyses.analysis import Findings
from hpcsolver.analyses.meshes import Meshes

PRESSURE = {"type": "mean", "boundary": "inlet", "expression": "p"}
LAW = {"viscosity": 8845, "time_constant": 0.1, "index": 0.35, "transition": 1}
PROFILE = {
    "mesh": {"file": str(Path(__file__).with_name("profile_die.geo").resolve()), "scale": 0.001},
    "fluid": {"density": 1200, "solvent": {"model": "carreau-yasuda"} | LAW},
    "boundary": {"inlet": {"type": "inflow", "flow_rate": 6.5e-7}, "outlet": OUTFLOW, "wall": WALL},
    "monitor": {"pressure": PRESSURE},
}
# The walls of the industrial profile, as parts of its outlet.
WEBS = [f"(abs(x - {x}) < 0.002) * (abs(y - 0.029) < 0.006)" for x in (0.033, 0.057, 0.08)]
MIDDLE = f"(x > 0.02) * (x < 0.082) * (1 - {' - '.join(WEBS)})"
PARTS = {
    "left hooks": "x < 0.0145",
    "side": "(x > 0.0145) * (x < 0.02)",
    "top": f"{MIDDLE} * (y > 0.029)",
    "bottom": f"{MIDDLE} * (y < 0.029)",
    **{f"web {k + 1}": web for k, web in enumerate(WEBS)},
    "upper right hook": "(x > 0.082) * (y > 0.029)",
    "lower right hook": "(x > 0.082) * (y < 0.029)",
}


def thin_walls(bench):
    """Long cells give the pressure to 1% with some unknowns, and bisection not with five times."""
    summary = run(bench, PROFILE, "pressure", 0.006, max_unknowns=130_000).summary
    last = summary["adaptation"][-1]
    # The pressure falls. The estimate is twice what one halving takes off, which is 2/3 of it all.
    limit = last["monitors"]["pressure"] - 0.75 * (last["errors"]["pressure"] or 0)
    meshes = summary["sketches"] + summary["adaptation"]
    long, local = {m["unknowns"]: m["monitors"]["pressure"] / limit - 1 for m in meshes}, {}
    sizes, falling = np.log([[*long], np.minimum.accumulate(np.abs([*long.values()]) + 1e-9)])
    needed, examine = np.exp(np.interp(-np.log(0.01), -falling, sizes)), Adaptation.examine

    def until_five_times(self, solved):
        pressure = self.gauge.measure(solved.equations, solved.state)[1]["pressure"]
        local[self.plan.unknowns] = pressure / limit - 1
        return examine(self, solved) if self.plan.unknowns < 5 * needed else Findings()

    with (
        patch.object(Meshes, "can_coarsen", False),
        patch.object(Adaptation, "examine", until_five_times),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.suppress(hpcsolver.ConvergenceError),
    ):
        job = PROFILE | {"adapt": {"monitor": "pressure", "tolerance": 0.006}}
        hpcsolver.run(job, bench.options.output / "bisected", overwrite=True)
    print(f"    the pressure tends to {limit:.5g}")
    for name, errors in {"long cells": long, "bisection": local}.items():
        print(f"    {name}:", ", ".join(f"{n} unknowns {e:+.2%}" for n, e in errors.items()))
    bench.show("the least error with long cells", np.exp(falling[-1]), high=0.01)
    there = np.interp(5 * needed, [*local], [*local.values()])
    bench.show(f"that of bisection with 5 × {needed:.0f} unknowns", there, low=0.01)


def public_job(folder, name, boundaries, parts):
    flow = {"type": "flow-rate", "boundary": "outlet"}
    ends = {"inlet": {"type": "inflow", "mean_velocity": 0.002}, "outlet": OUTFLOW}
    return {
        "mesh": {"file": str(folder.resolve() / f"{name}.stl"), "scale": 0.001},
        "fluid": {"from": str(folder.resolve() / f"{name}-melt.toml")},
        "boundary": ends | boundaries | {"wall": WALL | {"where": "rest"}},
        "monitor": {"pressure": PRESSURE, "highest": {"type": "maximum", "expression": "p"}}
        | {part: flow | {"where": where} for part, where in parts.items()},
    }


def public(name, published, minutes, boundaries, parts, **limits):
    def case(bench):
        if not bench.options.inputs:
            sys.exit("Give the folder of the public dies with --inputs.")
        job = public_job(bench.options.inputs, name, boundaries, parts)
        result = run(bench, job, "pressure", 0.02, **limits)
        own = {key: column[-1] for key, column in result.monitors.items()}
        summary, error = result.summary, result.errors["pressure"][-1] / own["pressure"]
        meshes = [("the law", item["cells"], item["monitors"]) for item in summary["sketches"]]
        for fluid, cells, found in [*meshes, ("the modes", summary["cells"], own)]:
            total = sum(found[part] for part in parts)
            shares = "".join(f", {part} {found[part] / total:.1%}" for part in parts)
            pressures = f"{found['pressure']:.4g} Pa, and at most {found['highest']:.4g}"
            print(f"    {fluid} on {cells} cells: {pressures}{shares}")
        bench.near("pressure at the inlet", own["pressure"], published, 0.05)
        bench.show("its estimated error", error, high=0.02)
        bench.show("minutes", bench.processor_seconds / 60, high=minutes)
        bench.show("GiB", sum(summary["peak_memory_mib"]) / 1024, high=16)

    return case


CASES = {
    "thin-walls": thin_walls,
    "small": public("small", 0.882e6, 2, {"symV": SYMMETRY, "symH": SYMMETRY}, {}),
    "industrial": public("industrial", 32.2e6, 30, {}, PARTS, max_unknowns=1.2e6),
}

if __name__ == "__main__":
    sys.exit(Bench(CASES, __doc__).main())
