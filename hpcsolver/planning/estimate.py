"""How much memory and time a job will take, and which method `auto` therefore picks.

The size of the factors is exact, from the symbolic factorisation. The constants were measured on
the cylinder; benchmarks/speed/sweeps.py compares the estimates with real runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.layout import Layout
from hpcsolver.job.fluids import fluid_of
from hpcsolver.job.problem import mesh_request, problem_of
from hpcsolver.job.schema import Job
from hpcsolver.linear.distributed_lu import DistributedLU, substructure_of
from hpcsolver.linear.frontal import Frontal, dissection_by_vertices
from hpcsolver.linear.matrix import neighbours
from hpcsolver.linear.presets import PRESETS, WITHOUT_LU, Preset
from hpcsolver.linear.solver import LinearSolver
from hpcsolver.linear.whole_lu import OPERATIONS_PER_ENTRY
from hpcsolver.linearised.complex_shift import STORED_BLOCK
from hpcsolver.mesh.distributing.hand_out import distribute
from hpcsolver.mesh.making.load import load
from hpcsolver.mesh.part import Part
from hpcsolver.runtime.machine import available_memory_mib

ASSEMBLED = ("asm-ilut", "direct")  # the others keep no Jacobian
MIB = 2**20
LIBRARIES_MIB = 105  # of each rank: Python, MPI, PETSc and HDF5
MESH_BYTES = 90  # for each node of each cell
AGE_BYTES = 80  # for each two nodes of each cell
VECTORS = 24  # that Newton's method and the predictor hold, beside the Krylov space
KRYLOV = 25  # iterations that the estimate allows for
ILU_FILL = {2: 1.6, 3: 2.0}  # entries of multigrid's smoother for each of the matrix, by dimension
ALL_LEVELS = {2: 1.35, 3: 1.25}  # entries on all its levels for each on the finest
OVERLAP = {2: 7, 3: 3}  # sites by which its subdomains are wider than the ranks' parts
PATIENCE = 12  # iterations a digit, several times the usual, at which a method loses its lead
HOPELESS = 50  # and at which a shorter step of the continuation is the better bet
MARGIN = 1.5  # on the memory of a method to change to, as the first one leaves some behind
SPARE = 0.85  # of the memory, for a mesh whose factors are only foreseen
FEW_RANKS = 4  # in 3D. With more, all would wait for the one that factorises their interface
SLOWER = 0.3  # the share by which `split-multigrid` may take more iterations than `split`
PROBE = 4  # the unknowns of a site, when counting the fill
# Times, in entries of the factors that could be read meanwhile, for each two nodes of each cell:
PRODUCT = 14  # a product with the Jacobian, for each unknown of a site
ELEMENTS = 12  # the element matrices, for each entry of a block
ENTRIES_A_SECOND = 1.5e9  # that one core reads from the factors


@dataclass(frozen=True)
class Fill:
    """For one unknown a site: entries of the Jacobian, of its factors, and to factorise it."""

    jacobian: float
    factors: float
    workspace: float
    operations: float


@dataclass(frozen=True)
class Cost:
    """What a job's analyses ask of the solver for each row, beyond solving for it."""

    solves: float = 0  # with the row's Jacobian, to nine digits
    vectors: int = 0  # that are held at once, each as large as a state
    holds_mass: bool = False  # whether the matrix M is, too
    thin_cells: bool = False  # whether a 2D mesh may get long, thin cells
    tolerance: float = np.inf  # the error of the monitors that they must be able to tell

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.solves + other.solves,
            max(self.vectors, other.vectors),
            self.holds_mass or other.holds_mass,
            self.thin_cells or other.thin_cells,
            min(self.tolerance, other.tolerance),
        )


@dataclass(frozen=True)
class Plan:
    """The methods that a job could use on some ranks, and what each would take."""

    job: Job
    cost: Cost
    layout: Layout
    cells: int
    nodes: int
    sites: int
    nodes_of_cell: int
    fill: Fill
    ranks: int
    available_mib: float

    @property
    def unknowns(self) -> int:
        """The size of the Newton systems."""
        return self.sites * self.layout.block

    @property
    def method(self) -> str:
        """The job's preset; for `auto`, the quicker method that fits, or else the smaller."""
        if self.job.solver.preset != "auto":
            return self.job.solver.preset
        choices = self._choices
        if self.layout.dim == 3 and self.ranks > FEW_RANKS:
            choices = [method for method in choices if method in WITHOUT_LU]
        fitting = [method for method in choices if self.fits(method)]
        if self.cost.thin_cells and self.layout.dim == 2 and "reused-lu" in fitting:
            return "reused-lu"  # the others converge slowly on long, thin cells
        return min(fitting, key=self._reads) if fitting else min(choices, key=self.memory_mib)

    @property
    def _choices(self) -> list[str]:
        """The methods of `auto`, the most robust first."""
        splits = ["split"] * bool(self.layout.transported.any())
        splits += ["split-multigrid"] * bool(self.layout.modes and self.layout.dim == 3)
        return ["reused-lu", "multigrid", *splits]

    def solver(self, flow: Flow, options: Sequence[str] = (), prefix: str = "") -> LinearSolver:
        """Return the linear solver, with some PETSc options of the user's."""
        return LinearSolver(flow, self.job.solver, self.preset(flow), options, prefix)

    def preset(self, flow: Flow) -> Preset:
        """Return the method's preset. `auto` gives up one that converges badly, if it can."""
        if self.job.solver.preset != "auto":
            return self._restarting(self.method, flow)
        sturdiest = next(
            method
            for method in self._choices
            if method == self.method or MARGIN * self.memory_mib(method) <= self.available_mib
        )

        def last() -> Preset:
            return replace(self._restarting(sturdiest, flow), patience=HOPELESS)

        if sturdiest == self.method:
            return last()
        patience = min(HOPELESS, PATIENCE * self._reads(sturdiest) / self._reads(self.method))
        gives_way = self._reads(sturdiest, self._further) < self._reads(self.method, self._further)
        preset = self._restarting(self.method, flow)
        return replace(preset, stronger=last, patience=patience, gives_way=gives_way)

    @property
    def _further(self) -> float:
        """The solves of the analyses, shared among a flow's four Newton steps."""
        return self.cost.solves / 4

    def _restarting(self, method: str, flow: Flow) -> Preset:
        """Return a preset whose Krylov space stays within the memory, however hard a system is."""
        preset = PRESETS[method](flow, self.job.solver)
        spare = self.available_mib - 1.15 * self.memory_mib(method)
        room = KRYLOV + max(0.0, spare / 2) * MIB / (16 * self.unknowns)  # output needs some too
        if method == "asm-ilut" or room >= self.job.solver.restart:
            return preset
        return replace(preset, options=preset.options | {"ksp_gmres_restart": int(room)})

    def grown(self, growth: float) -> "Plan":
        """Foresee the plan for a finer mesh, whose factors grow as nested dissection's do."""
        fill, front = self.fill, growth ** (1 - 1 / self.layout.dim)
        fill = Fill(
            growth * fill.jacobian,
            max(growth**1.15, front**2) * fill.factors,
            front**2 * fill.workspace,
            front**3 * fill.operations,
        )
        cells, sites = round(growth * self.cells), round(growth * self.sites)
        available = SPARE * self.available_mib
        return replace(self, cells=cells, sites=sites, fill=fill, available_mib=available)

    def fits(self, method: str) -> bool:
        """Whether a method is expected to stay within the memory."""
        return self.memory_mib(method) <= self.available_mib

    def memory_mib(self, method: str) -> float:
        """Return the sum of the ranks' peaks."""
        fill, settings, blocks = self.fill, self.job.solver, self._blocks(method)
        jacobian = 8.2 * fill.jacobian * self.layout.block**2 * (method in ASSEMBLED)
        krylov = 2 * min(settings.restart, {"direct": 2, "asm-ilut": 200}.get(method, KRYLOV))
        if method == "asm-ilut":  # each subdomain has a copy of its rows
            factors = 1.5 * jacobian + 8 * self.unknowns * min(1.3 * settings.fill, 250)
        elif method == "direct":  # double precision, and MUMPS's own copies of the matrix
            factors = 9 * (fill.factors + fill.workspace) * blocks[0] ** 2 + 3.5 * jacobian
        elif method in ("multigrid", "split-multigrid"):
            factors = 4.3 * (1 + ILU_FILL[self.layout.dim]) * self._on_all_levels(blocks[0])
        else:
            factors = 4 * (fill.factors * sum(blocks**2) + fill.workspace * max(blocks) ** 2)
        if self.layout.levels > 1 and method not in (*ASSEMBLED, "multigrid"):  # see slab_lu.py
            factors += 4 * fill.jacobian * sum(blocks**2)
        if method in ("split", "split-multigrid"):
            coupling, modes = self._beside_the_factors()
            factors += 4.3 * (coupling + (1 + ILU_FILL[self.layout.dim] / 2) * modes)
        rest = 8 * self.unknowns * (VECTORS + krylov) + MESH_BYTES * self.cells * self.nodes_of_cell
        rest += 8 * self.unknowns * self.cost.vectors
        if self.job.age:  # an LU of its own, and its matrices for each cell
            of_cells = AGE_BYTES * self.cells * self.nodes_of_cell**2
            factors += (4 * (fill.factors + fill.workspace) + of_cells) * self.layout.levels**2
        if self.cost.holds_mass and self.layout.block <= STORED_BLOCK:
            jacobian += 8.2 * fill.jacobian * self.layout.block**2
        return float(LIBRARIES_MIB * self.ranks + (jacobian + factors + rest) / MIB)

    @property
    def transpose_mib(self) -> float:
        """What solving with a transpose adds, since that is assembled."""
        assembled = self.job.solver.preset in ASSEMBLED
        return 0.0 if assembled else 8.2 * self.fill.jacobian * self.layout.block**2 / MIB

    def refuse_if_too_large(self) -> None:
        """Raise InputError if the run is not expected to fit."""
        if self.fits(self.method):
            return
        cure = "Use a coarser mesh, or more nodes of a cluster"
        counted = self._choices if self.fill.factors else ["multigrid"]
        if any(map(self.fits, counted)):
            cure = 'solver.preset = "auto" would fit. Use that'
        raise InputError(
            f"{self.job.label}: {self.unknowns} unknowns need about "
            f"{self.memory_mib(self.method):.0f} MiB, and {self.available_mib:.0f} MiB are "
            f"available. {cure}; or set solver.memory_mib higher to try all the same."
        )

    def figures(self) -> dict[str, Any]:
        """Return the sizes and the estimates by name."""
        memory, time = self.memory_mib(self.method), self.job.time
        solves = (time.end - time.start) / time.step if time else 2 + len(self.job.sweep_values)
        reads = self._reads(self.method, self._further)
        seconds = 4 * solves * reads / ENTRIES_A_SECOND / self.ranks**0.8
        # The first rank also reads the whole mesh, and factorises the largest front.
        whole_mesh = LIBRARIES_MIB + 3 * MESH_BYTES * self.cells * self.nodes_of_cell / MIB
        front = 8 * self.fill.workspace * max(self._blocks(self.method)) ** 2 / MIB
        front *= self.method not in WITHOUT_LU
        largest = 1.1 * memory / self.ranks + front / sqrt(self.ranks)
        return {
            "dim": self.layout.dim,
            "cells": self.cells,
            "nodes": self.nodes,
            "unknowns": self.unknowns,
            "method": self.method,
            "memory_mib": memory,
            "rank_memory_mib": float(min(memory, max(whole_mesh, largest))),
            "seconds": 10 + seconds + self.cells * 1e-4,
        }

    def _blocks(self, method: str) -> np.ndarray[Any, Any]:
        """Return the sizes of the blocks that an LU or multigrid takes."""
        flow, _, others = self.layout.groups
        sizes = np.array([*map(len, [flow, *others])], float)
        if method in ("split", "split-multigrid"):
            return sizes if method == "split" else sizes.sum(keepdims=True)
        return np.array([self.layout.width if method == "reused-lu" else self.layout.block], float)

    def _beside_the_factors(self) -> tuple[float, float]:
        """Return the entries with which `split` couples the flow, and those of the modes."""
        flow, modes, _ = self.layout.groups
        pairs = self.fill.jacobian * self.layout.levels**2
        coupling = len(flow) * (self.layout.width - len(flow))
        return pairs * coupling, pairs * sum(len(mode) ** 2 for mode in modes)

    def _on_all_levels(self, block: float) -> float:
        """Return the entries of multigrid's matrices, with their overlap."""
        dim = self.layout.dim
        wider = 1 + OVERLAP[dim] / (self.sites / self.ranks) ** (1 / dim)
        overlap = wider ** (dim * (1 - self.ranks ** (-1 / dim)))  # outer sides have none
        return float(self.fill.jacobian * block**2 * ALL_LEVELS[dim] * overlap)

    def _reads(self, method: str, further: float = 0) -> float:
        """Return the time of a Newton step, as the number of entries that could be read in it.

        It is followed by `further` solves with the same matrix, to nine digits.
        """
        fill, blocks, slabs = self.fill, self._blocks(method), self.layout.levels > 1
        pairs, block = self.cells * self.nodes_of_cell**2, self.layout.block
        product = PRODUCT * pairs * block
        elements = ELEMENTS * pairs * block * self.layout.width
        solves = 1 if method == "direct" else self.layout.levels
        solve = solves * fill.factors * sum(blocks**2)
        setup = fill.operations * sum(blocks**3) / OPERATIONS_PER_ENTRY
        # The less solvent, the more the flow depends on the stress.
        fluid, dim = fluid_of(self.job, self.job.values()), self.layout.dim
        coupling = 1 / sqrt(max(fluid.solvent_viscosity / fluid.viscosity, 0.1))
        cycle = 2.1 * (1 + ILU_FILL[dim]) * self._on_all_levels(blocks[0])
        if method == "split-multigrid":
            solve, setup = solves * cycle + SLOWER * product, 3 * dim * cycle
        if method == "direct":
            linear = 2.5 * (setup + solve) + 2 * elements + 2.5 * further * solve
        elif method == "asm-ilut":
            stored = 2 * fill.jacobian * block**2
            linear = 1.2 * sqrt(self.sites) * (stored + 900 * self.unknowns) + 2 * elements
        elif method == "multigrid":
            linear = (4 if slabs else 4.5) * coupling * (cycle + product) * (1 + 3 * further)
            linear += (3 * dim * cycle + elements) / (8 if slabs else 4)
        elif method in ("split", "split-multigrid"):
            pushing, modes = self._beside_the_factors()
            step = solve + pushing + 2 * ILU_FILL[dim] * modes
            linear = (0.4 if slabs else 1) * (9 + 3.2 * coupling) * (step + product)
            linear *= 1 + 2 * further
            setup += elements * (pushing + modes) / (fill.jacobian * block**2) + 10 * modes
            linear += setup / (20 if slabs else 3)
        else:
            linear = ((4 if slabs else 6) + 2.5 * further) * (solve + product)
            linear += (setup + elements) / (20 if slabs else 3)
        return float(linear + 2 * product)


def plan(job: Job, cost: Cost, flow: Flow) -> Plan:
    """Return the plan for the ranks that are running. Collective."""
    comm = flow.comm
    rows, _ = neighbours(flow.geometry.sites, flow.halo.local)
    counts = np.zeros(3)
    if job.solver.preset not in WITHOUT_LU:
        counts = DistributedLU(substructure_of(flow), PROBE).counts
    available = job.solver.memory_mib or available_memory_mib(comm) + LIBRARIES_MIB * comm.size
    return _plan(job, cost, flow.part, comm.allreduce(len(rows)), counts, comm.size, available)


def plan_elsewhere(job: Job, cost: Cost, ranks: int) -> Plan:
    """Return the plan for a number of ranks that need not be running. Starts no MPI."""
    request = mesh_request(job)
    mesh = load(request)
    if ranks > len(mesh.cells):
        distribute(request, mesh, ranks)  # which says so
    part = distribute(request, mesh).part(0)
    cells, sites, counts = part.sites[part.cells], np.arange(part.local_sites), np.zeros(3)
    if job.solver.preset not in WITHOUT_LU:
        order = dissection_by_vertices(part.element, cells, sites)
        counts = Frontal([cells], order, sites[:0], PROBE).counts
    pairs = len(neighbours(cells, len(sites))[0])
    return _plan(job, cost, part, pairs, counts, ranks, job.solver.memory_mib or np.inf)


def _plan(
    job: Job, cost: Cost, part: Part, pairs: int, counts: Any, ranks: int, available: float
) -> Plan:
    fill = Fill(pairs, *(counts / [PROBE**2, PROBE**2, PROBE**3]))
    sizes = part.total_cells, part.total_nodes, part.total_sites, part.element.size
    return Plan(job, cost, problem_of(job).layout(part), *sizes, fill, ranks, available)
