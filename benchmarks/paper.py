"""Compute the drag table and the figures of Knechtges, Behr and Elgeti (2014), beside theirs.

    make paper LEVELS="1 2 3"

Each level is an ordinary run in OUTPUT/m1, m2, ... that is resumed, so levels that are done cost
nothing and large ones can be computed on a cluster. --overwrite computes everything anew.
"""

import argparse
import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.bench import published
from hpcsolver.results.result import open_result
from hpcsolver.runtime.installation import shipped

LITERATURE = {
    "Hulsen2005": "Hulsen et al. 2005",
    "Claus2013": "Claus and Phillips 2013",
    "Fan1999": "Fan et al. 1999",
}
# How far each level may be from the paper's M5, up to the Wi at which publications agree.
ALLOWED = {1: 0.03, 2: 0.01, 3: 0.003, 4: 0.003, 5: 0.003}
AGREED_UP_TO = 0.7
STRESS_AT = (0.5, 0.6, 0.7, 0.9)
LONGEST = 48 * 3600  # seconds for one level; a run that is cut off can be resumed


def solve(level, weissenberg, options):
    directory = options.output / f"m{level}"
    command = ["mpiexec", "-n", str(options.ranks), sys.executable, "-m", "hpcsolver", "run"]
    command += [str(shipped("jobs") / "cylinder" / f"m{level}.toml"), "--output", str(directory)]
    command += ["--overwrite" if options.overwrite else "--resume"]
    command += ["--set", f"sweep.Wi={weissenberg.tolist()}"]
    command += ["--set", f"solver.preset={options.preset}"]
    status = subprocess.run(command, check=False, timeout=LONGEST).returncode
    if status not in (0, 3):  # a sweep that ends early still has its first values
        sys.exit(status)
    return open_result(directory)


def drag_table(paper, results):
    """Return the table's columns: each of our meshes beside the paper's, then the literature."""
    columns = {"Wi": paper["Wi"]}
    for level, result in results.items():
        drag = dict(zip(result.monitors["Wi"], result.monitors["K"]))
        columns[f"M{level}"] = np.array([drag.get(value, np.nan) for value in paper["Wi"]])
        columns[f"paper M{level}"] = paper[f"M{level}"]
    return columns | {"paper M5": paper["M5"]} | {name: paper[name] for name in LITERATURE}


def write_table(columns, output):
    with (output / "drag.csv").open("w", newline="") as file:
        rows = (["" if np.isnan(v) else v for v in row] for row in zip(*columns.values()))
        csv.writer(file, lineterminator="\n").writerows([columns, *rows])
    lines = [[f"{name:>10}" for name in columns], ["-" * 9 + ":"] * len(columns)]
    for row in zip(*columns.values()):
        forms = ["10.4f" if "M" in name else "10g" for name in columns]
        lines.append([" " * 10 if np.isnan(v) else format(v, f) for v, f in zip(row, forms)])
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    (output / "drag.md").write_text(text)
    print(f"\n{text}")


def drag_figure(columns, results):
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    drag, gap = figure.subplots(1, 2)
    weissenberg, finest = columns["Wi"], columns["paper M5"]
    for level in results:
        ours, theirs, colour = columns[f"M{level}"], columns[f"paper M{level}"], f"C{level - 1}"
        drag.plot(weissenberg, ours, color=colour, label=f"M{level}")
        gap.semilogy(weissenberg, abs(ours - finest), "o-", color=colour, label=f"M{level}")
        if level < 5:
            distance = np.where(theirs == finest, np.nan, abs(theirs - finest))
            gap.semilogy(weissenberg, distance, "x:", color=colour, label=f"paper M{level}")
    drag.plot(weissenberg, finest, "ko", fillstyle="none", label="paper M5")
    for (name, label), marker in zip(LITERATURE.items(), "+x1"):
        drag.plot(weissenberg, columns[name], marker, color="0.4", label=label)
    drag.set(xlabel="Wi", ylabel="K", title="Drag on the cylinder")
    gap.set(xlabel="Wi", ylabel="|K − paper M5|", title="Distance from the paper's finest mesh")
    drag.legend()
    gap.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def stress_path(result, weissenberg):
    """Return the arc length from the front of the cylinder on into its wake, and T_11 there."""
    surface = result.sample_boundary("cylinder", 600, "T_xx", weissenberg)
    angle = np.arctan2(abs(surface["y"]), -surface["x"])
    order = np.argsort(angle)
    wake = result.sample_line([1, 0], [6, 0], 1000, "T_xx", weissenberg)
    length = np.concatenate([angle[order], np.pi + wake["s"]])
    return length, np.concatenate([surface["T_xx"][order], wake["T_xx"]])


def print_wake(results):
    print("The largest T_xx on the axis in the wake:")
    for level, result in results.items():
        peaks = []
        for weissenberg in (value for value in STRESS_AT if value in result.values):
            length, stress = stress_path(result, weissenberg)
            peaks.append(f"{stress[length >= np.pi].max():.2f} at Wi = {weissenberg}")
        print(f"  M{level}: {', '.join(peaks)}")


def stress_figure(results):
    figure = Figure(figsize=(13, 6.5), layout="constrained")
    panels = figure.subplots(2, len(STRESS_AT), sharey="row", sharex="row")
    for weissenberg, (whole, detail) in zip(STRESS_AT, panels.T):
        for level, result in results.items():
            if weissenberg in result.values:
                length, stress = stress_path(result, weissenberg)
                wake, style = length >= np.pi, {"color": f"C{level - 1}", "linewidth": 1}
                whole.plot(length, stress, label=f"M{level}", **style)
                detail.plot(length[wake] - np.pi + 1, stress[wake], **style)
        whole.axvline(np.pi, color="0.8", zorder=0)
        whole.set(title=f"Wi = {weissenberg}", xlabel="s, from the front of the cylinder")
        detail.set(xlabel="x, on the axis in the wake", xlim=(1, 4))
    for axes in panels[:, 0]:
        axes.set_ylabel("$T_{11}$")
    panels[0, 0].legend()
    return figure


def solver_figure(results):
    figure = Figure(figsize=(13, 4), layout="constrained")
    history, newton, krylov = figure.subplots(1, 3)
    for level, result in results.items():
        steps = [step for step in result.summary["steps"] if step.get("requested")]
        style = {"color": f"C{level - 1}", "label": f"M{level}", "marker": "o"}
        for step in [step for step in steps if step["value"] == AGREED_UP_TO][-1:]:
            history.semilogy(range(1, len(step["residuals"]) + 1), step["residuals"], **style)
        values = [step["value"] for step in steps]
        counts = np.array([step["newton_iterations"] for step in steps])
        newton.plot(values, counts, **style)
        linear = np.array([step["linear_iterations"] for step in steps])
        krylov.plot(values, linear / np.maximum(counts, 1), **style)
    preset = next(iter(results.values())).job["solver"]["preset"]
    history.set(
        xlabel="Newton step", ylabel="relative error", title=f"Newton at Wi = {AGREED_UP_TO}"
    )
    newton.set(xlabel="Wi", title="Newton steps of the solve at each Wi")
    krylov.set(xlabel="Wi", title=f"FGMRES iterations for each Newton step ({preset})")
    history.xaxis.get_major_locator().set_params(integer=True)
    newton.yaxis.get_major_locator().set_params(integer=True)
    for axes in (newton, krylov):
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    newton.legend()
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--levels", type=int, nargs="+", choices=ALLOWED, default=[1, 2])
    parser.add_argument("--ranks", type=int, default=os.environ.get("RANKS", "2"))
    parser.add_argument("--preset", default="auto", help="asm-ilut is the paper's solver")
    parser.add_argument("--output", type=Path, default=Path("output/paper"))
    parser.add_argument("--overwrite", action="store_true", help="do not keep what is done")
    options = parser.parse_args()

    paper = published()
    results = {level: solve(level, paper["Wi"], options) for level in sorted(set(options.levels))}
    columns = drag_table(paper, results)
    write_table(columns, options.output)
    print_wake(results)
    figures = {
        "drag": drag_figure(columns, results),
        "stress": stress_figure(results),
        "solver": solver_figure(results),
    }
    for name, figure in figures.items():
        figure.savefig(options.output / f"{name}.png", dpi=150)
        figure.savefig(options.output / f"{name}.pdf")
    print(f"Wrote the table and the figures {', '.join(figures)} to {options.output}.")

    missed = False
    for level, result in results.items():
        gap = abs(columns[f"M{level}"] - paper["M5"])[paper["Wi"] <= AGREED_UP_TO].max()
        good = gap <= ALLOWED[level] and result.status == "converged"
        missed |= not good
        print(
            f"M{level}: {result.status}; up to Wi = {AGREED_UP_TO} within {gap:.4f} of the "
            f"paper's M5 (allowed: {ALLOWED[level]}){'' if good else ': MISSED'}"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
