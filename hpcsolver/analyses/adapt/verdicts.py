"""What the rounds so far say: whether a row is good enough, and whether to go on trying."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsolver.job.schema import Adapt

AIM = 0.5  # of the tolerance: the error for which the next mesh is made
MOST_FALL = 10  # of an estimate in one round, if it is to be believed
PATIENCE = 5  # rounds in which an error must halve
MOST_ROUNDS = 30  # for one row
SAME_STALL = 0.003  # by how much of the parameter a stall must move in two rounds
MOST_STALLS = 12  # on the way to one row

Round = dict[str, Any]  # an entry of `adaptation` in summary.json


class Rounds:
    """The earlier rounds of one row.

    Attributes:
        went_back: why the row has missed its tolerance, if it has since returned to its best mesh.
    """

    def __init__(self, adapt: Adapt, history: Sequence[Round], row: int, mesh: int) -> None:
        self.tolerance = adapt.tolerance
        self.given_up = {name for item in history for name in item.get("hopeless", ())}
        # A round that a kill interrupted is done again, and the later entry counts.
        by_mesh = {
            item["mesh"]: item for item in history if item["row"] == row and item["mesh"] < mesh
        }
        self.stalls = [item["reached"] for item in by_mesh.values() if item["outcome"] == "stalled"]
        self.earlier = [item for item in by_mesh.values() if item["outcome"] != "stalled"]
        self.went_back: str = next(
            (item["remark"] for item in self.earlier if "remark" in item), ""
        )

    def excess(self, item: Round, name: str) -> float:
        """Return a monitor's error over what is allowed.

        The estimate is a sum of shares with both signs, so it can be small by chance. It counts as
        no smaller than such a sum of random signs is likely to be: the root of their squares' sum.
        """
        error, scatter = item["errors"][name], item["scatter"].get(name)
        if error is None or scatter is None or not np.isfinite(error + scatter):
            return np.inf
        allowed = self.tolerance * abs(item["monitors"][name])
        return float(max(error, scatter) / max(allowed, 1e-200))

    def credible_excess(self, item: Round, name: str) -> float:
        """Return the excess, but no less than the round before makes likely.

        A peak in a strand overshoots before it settles. Where a mesh and its halved copy lie on
        either side of that hump they agree, and the estimate collapses although the error has not.
        And if the monitor has since moved by more than that round's error, the rest is this one's.
        """
        least = [self.excess(item, name)]
        for old in [old for old in self.earlier if old["mesh"] < item["mesh"]][-1:]:
            now, then = (abs(each["monitors"][name]) for each in (item, old))
            moved = abs(item["monitors"][name] - old["monitors"][name]) / self.tolerance
            excess = self.excess(old, name)
            least += [excess / MOST_FALL, (moved - excess * then) / max(now, 1e-200)]
        return max(least)

    def is_hopeless(self, now: Round, name: str) -> bool:
        """Say whether a monitor has stopped converging, in this row or in an earlier one."""
        excesses = [self.excess(item, name) for item in (*self.earlier, now)]
        if name in self.given_up or len(excesses) >= MOST_ROUNDS:
            return True
        before, since = excesses[:-PATIENCE], excesses[-PATIENCE:]
        # The first meshes miss a strand altogether, so the estimate may rise before it falls.
        if before and since[-1] < since[-2] < since[-3] and since[-1] < since[-3] / 2:
            return False
        return bool(before) and min(since) > max(min(before) / 2, 1)

    def was_above(self, unknowns: float) -> bool:
        """Say whether the row has already had a mesh with more unknowns."""
        return any(item["unknowns"] > unknowns for item in self.earlier)

    def better(self, now: Round) -> int | None:
        """Return the number of an earlier mesh on which the errors were clearly smaller."""

        def worst(item: Round) -> float:
            return max(self.credible_excess(item, name) for name in now["errors"])

        best = min([now, *self.earlier], key=worst)
        return int(best["mesh"]) if worst(best) < worst(now) / 2 else None

    def stall_stays(self, reached: float) -> bool:
        """Say whether finer meshes have stopped moving the place where continuation fails."""
        latest = [*self.stalls[-2:], reached]
        stays = len(latest) == 3 and np.ptp(latest) <= SAME_STALL * abs(reached)
        return bool(stays) or len(self.stalls) >= MOST_STALLS
