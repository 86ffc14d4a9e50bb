"""A scaling study on one page."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcsolver.cluster.scaling import PHASE, Row, Scaling


def plot_scaling(scaling: Scaling, path: Path) -> None:
    """Draw time by phase, speed-up, efficiency, iterations, memory and load balance."""
    rows = [row for row in scaling.rows if row["status"] == "converged"]
    timed = [row for row in rows if "seconds" in row]
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    panels = figure.subplots(2, 3).ravel()
    time, speed_up, efficiency, iterations, memory, balance = panels

    _curves(time, "Time by phase (s)", timed, total="seconds", **_phases(scaling))
    scaled = "Speed-up, scaled by the cells" if scaling.kind == "weak" else "Speed-up"
    _curves(speed_up, scaled, timed, measured="speed_up")
    _curves(efficiency, "Parallel efficiency", timed, measured="efficiency")
    _curves(iterations, "Iterations", rows, linear="linear_iterations", Newton="newton_iterations")
    _curves(memory, "Peak memory of the largest rank (MiB)", rows, measured="memory_mib_a_rank")
    _curves(balance, "Load balance (largest over mean)", rows, cells="cell_balance")
    _curves(balance, balance.get_title(), timed, assembly="assembly_balance")
    if timed:
        ranks = [row["ranks"] for row in timed]
        speed_up.plot(ranks, [count / ranks[0] for count in ranks], "k:", label="ideal")
        efficiency.axhline(1, color="k", linestyle=":", label="ideal")
        time.set_yscale("log")
        speed_up.set_yscale("log", base=2)
        speed_up.yaxis.set_major_formatter("{x:g}")
    for panel in (efficiency, iterations, memory):
        panel.set_ylim(0, 1.1 * panel.get_ylim()[1])

    labels = [f"{row['ranks']}{'*' * row['oversubscribed']}" for row in rows]
    for panel in panels:
        panel.set_xscale("log", base=2)
        panel.set_xticks([row["ranks"] for row in rows], labels)
        panel.set_xlim(rows[0]["ranks"] / 1.2, rows[-1]["ranks"] * 1.2)
        panel.set_xlabel("ranks")
        panel.grid(alpha=0.3)
        panel.legend(fontsize="small")
    figure.suptitle(f"{scaling.kind.capitalize()} scaling")
    if len(timed) < len(rows):
        figure.supxlabel("* oversubscribed: more ranks than cores, so no time is shown")
    figure.savefig(path, dpi=130)


def _phases(scaling: Scaling) -> dict[str, str]:
    """Return the six phases that take longest: more would hide each other."""
    longest = {phase: max(row.get(phase, 0) for row in scaling.rows) for phase in scaling.phases}
    shown = sorted(longest, key=longest.__getitem__, reverse=True)[:6]
    return {column.removeprefix(PHASE): column for column in shown}


def _curves(panel: Axes, title: str, rows: list[Row], /, **columns: str) -> None:
    panel.set_title(title)
    for label, column in columns.items():
        present = [row for row in rows if column in row]
        panel.plot([r["ranks"] for r in present], [r[column] for r in present], "o-", label=label)
