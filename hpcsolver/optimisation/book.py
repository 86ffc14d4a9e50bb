"""What a design has found so far, which is also all that it needs in order to resume."""

from dataclasses import asdict, fields
from math import nan
from pathlib import Path
from typing import Any

from hpcsolver.job.changes import check_resumable
from hpcsolver.job.reading import parse_job
from hpcsolver.job.schema import Job
from hpcsolver.job.writing import job_text
from hpcsolver.optimisation.aims import Aims, Trial
from hpcsolver.runtime.parallel import Comm, on_root
from hpcsolver.simulation.progress import Progress
from hpcsolver.storage.design_files import earlier_design, write_design

UNFINISHED = "The search is still going, or it was stopped. If it was, --resume goes on."


class Book:
    """Every method that writes is collective.

    Attributes:
        endings: for each mesh that has been left, the outcome, the trial's number and the cause.
    """

    def __init__(
        self, job: Job, aims: Aims, directory: Path, comm: Comm, resume: bool, overwrite: bool
    ) -> None:
        self._job, self._aims, self._directory, self._comm = job, aims, directory, comm
        self.log = Progress(each_iteration=False, is_silent=comm.rank > 0)
        self.earlier = on_root(comm, lambda: earlier_design(directory, resume, overwrite) or {})
        if self.earlier:
            on_root(comm, lambda: check_resumable(parse_job(self.earlier["job"]), job))
        self.trials = [_trial(item) for item in self.earlier.get("trials", ())]
        self.endings: list[tuple[str, int, str]] = self.earlier.get("endings", [])
        self.steepness: float = self.earlier.get("steepness", 0.0)
        self._items: list[dict[str, Any]] = self.earlier.get("trials", [])

    @property
    def mesh(self) -> int:
        """The number of the present mesh."""
        return len(self.endings)

    def on_this_mesh(self) -> list[Trial]:
        """Return the trials that have been made on it."""
        return [trial for trial in self.trials if trial.mesh == self.mesh]

    def add(self, trial: Trial) -> Trial:
        """Keep a trial, and show it."""
        self.trials.append(trial)
        self._items.append(asdict(trial) | self._measures(trial))
        shown = trial.parameters | {n: trial.monitors.get(n) for n in self._aims.monitors}
        shown["goal"] = self._items[-1]["goal"]
        values = "  ".join(f"{name} = {x:.7g}" for name, x in shown.items() if x is not None)
        failure = f"  Stepping back, as {trial.failure}" * bool(trial.failure)
        self.log.line(f"Trial {trial.number}:  {values}{failure}")
        self.write()
        return trial

    def write(
        self,
        status: str = "stopped",
        message: str = UNFINISHED,
        kept: Trial | None = None,
        warnings: tuple[str, ...] = (),
    ) -> None:
        """Write the files, with one trial as the result. By default that is the best."""
        latest = [trial for trial in self.trials if trial.mesh == self.trials[-1].mesh]
        kept = kept or self._aims.best(latest, self.trials[0])
        violations = self._aims.violations(kept, self.trials[0])
        texts = (requirement.text for requirement in self._aims.table.require)
        design = {
            "status": status,
            "message": message,
            "warnings": warnings,
            "parameters": kept.parameters,
            "monitors": kept.monitors,
            "goal": self._measures(kept)["goal"],
            "requirements": [
                {"text": text, "violation": share}
                for text, share in zip(texts, violations, strict=True)
            ],
            "trial": kept.number,
            "trials": self._items,
            "endings": self.endings,
            "steepness": self.steepness,
            "job": job_text(self._job),
        }
        on_root(self._comm, lambda: write_design(self._directory, design, [*self._job.monitor]))

    def _measures(self, trial: Trial) -> dict[str, float | None]:
        if trial.failure:
            return {"goal": None, "violation": None}
        return {
            "goal": float(self._aims.row(trial)[0]) if self._aims.table.minimise else None,
            "violation": float(self._aims.violations(trial, self.trials[0]).max(initial=0)),
        }


def _trial(item: dict[str, Any]) -> Trial:
    monitors = {name: nan if x is None else x for name, x in item["monitors"].items()}
    item = item | {"monitors": monitors}
    return Trial(**{entry.name: item[entry.name] for entry in fields(Trial)})
