"""The figures of a scaling study, from its runs' summaries.

With T the time, C the cells and N the ranks, and 0 marking the run on the fewest ranks:

    speed-up   = (T0 / C0) / (T / C)
    efficiency = speed-up * N0 / N

C is constant in a strong study, and C / N in a weak one.
"""

import csv
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcsolver.cluster.study import PLAN, run_directory
from hpcsolver.errors import InputError

Row = dict[str, Any]
NOT_THE_SOLVER = ("total", "compile")  # kernels are compiled once, by whichever run comes first
PHASE = "seconds_"


@dataclass(frozen=True)
class Scaling:
    """A row for each run. Only runs that converged, with a core for each rank, have times."""

    kind: str
    rows: list[Row]

    @property
    def phases(self) -> list[str]:
        """The columns that hold the time of a phase."""
        return list(dict.fromkeys(key for row in self.rows for key in row if key.startswith(PHASE)))

    def write_csv(self, path: Path) -> None:
        columns = dict.fromkeys([*COLUMNS, *self.phases])
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, columns, lineterminator="\n")
            writer.writeheader()
            writer.writerows(self.rows)


COLUMNS = (
    *("ranks", "cores", "oversubscribed", "status", "cells", "unknowns"),
    *("seconds", "speed_up", "efficiency", "newton_iterations", "linear_iterations"),
    *("memory_mib_a_rank", "cell_balance", "assembly_balance"),
)


def collect(study: Path) -> Scaling:
    """Read what the runs of a study have written so far."""
    try:
        plan = json.loads((study / PLAN).read_text())
        kind, counts = plan["kind"], plan["ranks"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{study} has no readable {PLAN}. Give the --output of `scale run` or `scale submit`."
        ) from None
    rows = [_row(ranks, run_directory(study, ranks) / "summary.json") for ranks in counts]
    timed = [row for row in rows if "seconds" in row]
    for row in timed:
        first = timed[0]
        row["speed_up"] = (first["seconds"] / first["cells"]) / (row["seconds"] / row["cells"])
        row["efficiency"] = row["speed_up"] * first["ranks"] / row["ranks"]
    return Scaling(kind, rows)


def _row(ranks: int, path: Path) -> Row:
    if not path.exists():
        return {"ranks": ranks, "status": "missing"}
    try:
        summary = json.loads(path.read_text())
        if summary["status"] != "converged":
            return {"ranks": ranks, "status": summary["status"]}
        if summary["ranks"] != ranks:
            raise InputError(f"{path} is of a run on {summary['ranks']} ranks, and not {ranks}.")
        return _figures(summary)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Repeat that run.") from None


def _figures(summary: dict[str, Any]) -> Row:
    row = {key: summary[key] for key in ("ranks", "cores", "status", "cells", "unknowns")}
    row["oversubscribed"] = summary["cores"] < summary["ranks"]
    for count in ("newton_iterations", "linear_iterations"):
        row[count] = sum(step[count] for step in summary["steps"])
    row["memory_mib_a_rank"] = max(summary["peak_memory_mib"])
    row["cell_balance"] = _balance(summary["cells_by_rank"])
    if not row["oversubscribed"]:
        seconds = summary["seconds"]
        row["seconds"] = seconds["total"] - seconds.get("compile", 0)
        row |= {PHASE + phase: seconds[phase] for phase in seconds if phase not in NOT_THE_SOLVER}
        row["assembly_balance"] = _balance(summary["seconds_by_rank"].get("jacobian", []))
    return row


def _balance(loads: list[float]) -> float:
    """Return the largest load over the mean: 1 is perfect."""
    return max(loads) * len(loads) / sum(loads) if any(loads) else 1.0
