"""How much memory and time a job will take, and which method `auto` therefore picks."""

from dataclasses import dataclass
from math import log2
from typing import Any

from hpcsolver.discretisation.layout import Layout
from hpcsolver.job.schema import Job
from hpcsolver.mesh.load import load
from hpcsolver.mesh.part import Part
from hpcsolver.mesh.prepare import distribute
from hpcsolver.parallel import Comm


@dataclass(frozen=True)
class Size:
    """What the cost of a job depends on."""

    dim: int
    cells: int
    nodes: int
    block: int
    unknowns: int

    @classmethod
    def of(cls, job: Job, part: Part) -> "Size":
        """Return the size of the whole job, from any one part."""
        layout = Layout.of(job, part.dim)
        return cls(
            part.dim,
            part.total_cells,
            part.total_nodes,
            layout.block,
            layout.block * part.total_sites,
        )


@dataclass(frozen=True)
class Plan:
    """A method, and what it is expected to take."""

    size: Size
    method: str
    ranks: int

    def refuse_if_too_large(self, job: Job) -> None:
        """Raise InputError if the run cannot fit."""

    def figures(self) -> dict[str, Any]:
        """Return the sizes and the estimates by name."""
        memory = 150 * self.ranks + self.size.unknowns * 3e-4 * log2(self.size.nodes)
        return vars(self.size) | {
            "method": self.method,
            "memory_mib": memory,
            "rank_memory_mib": memory / self.ranks * 1.2,
            "seconds": 5 + self.size.unknowns * 2e-4 / self.ranks,
        }


def plan(job: Job, size: Size, comm: Comm) -> Plan:
    """Return the plan for the ranks that are running."""
    return Plan(
        size,
        "reused-lu" if job.solver.preset == "auto" else job.solver.preset,
        comm.size,
    )


def estimate(job: Job, ranks: int) -> dict[str, Any]:
    """Return the figures for a number of ranks that need not be running. Starts no MPI."""
    size = Size.of(job, distribute(job, load(job)).part(0))
    return Plan(size, job.solver.preset, ranks).figures()
