"""The linear solver presets, as PETSc options and what options alone cannot say."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any

import numpy as np

from hpcsolver.fem.flow import Flow
from hpcsolver.fem.layout import Layout
from hpcsolver.linear import blocks, frontal
from hpcsolver.linear.matrix import neighbours
from hpcsolver.linear.solver_table import Solver
from hpcsolver.linear.subdomains import subdomains
from hpcsolver.linear.whole_lu import WholeLU
from hpcsolver.runtime.installation import start_petsc
from hpcsolver.runtime.library import Source, load, load_file
from hpcsolver.runtime.parallel import refuse_overflow

WITHOUT_LU = ("asm-ilut", "multigrid", "split-multigrid")
MULTIGRID_SETUP = {2: 7, 3: 12}  # in iterations, by dimension
SPLIT_SETUP = {2: 7, 3: 9}


@dataclass(frozen=True)
class Preset:
    """A preconditioner for FGMRES."""

    description: str
    options: dict[str, Any]
    setup_cost: float = 0.0  # in iterations; 0 sets it up anew for every Jacobian
    exact: bool = False  # whether, when fresh, it solves the system in one iteration
    transposes: bool = False  # whether one set-up also serves the transpose
    attach: Callable[[Any], None] = lambda pc: None
    stronger: Callable[[], "Preset"] | None = None  # takes over if this one struggles
    patience: float = np.inf  # iterations a digit, beyond which it counts as struggling
    gives_way: bool = False  # whether `stronger` is the quicker for the job's repeated solves


def likely_sources(layout: Layout, preset: str) -> list[Source]:
    """Return the C that a preset may need, as far as that is known before the mesh is measured."""
    sources = [] if preset in WITHOUT_LU else [Source.of_file(frontal.SOURCE)]
    if preset in ("auto", "split") and layout.modes:
        sources += _sources_of_split(layout)
    return sources


def _sources_of_split(layout: Layout) -> list[Source]:
    """Return the C for its blocks: the arithmetic for each size of a mode, and their assembly."""
    sizes = {layout.levels * len(mode) for mode in layout.groups[1]}
    arithmetic = [Source.of_file(blocks.SOURCE, N=size) for size in sorted(sizes)]
    # By name, since its module imports SciPy, which would slow the start of jobs that need none.
    return [*arithmetic, Source.of_file(blocks.SOURCE.with_name("jacobian_blocks.c"))]


def direct(flow: Flow, settings: Solver) -> Preset:
    """Factorise every Jacobian: with MUMPS where PETSc has it, else with our own LU."""
    if not start_petsc().Sys.hasExternalPackage("mumps"):
        description = "a new LU in single precision for each Jacobian, refined by FGMRES"
        return replace(
            reused_lu(flow, settings, True), description=description, setup_cost=0.0, exact=True
        )
    options = {
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_cntl_1": 1e-5,  # the matrix is scaled, and FGMRES mends a weak pivot
        "mat_mumps_icntl_14": 40,
    }
    return Preset("MUMPS", options, exact=True)


def reused_lu(flow: Flow, settings: Solver, both_levels: bool = False) -> Preset:
    """Keep a factorisation for as long as iterating with it costs less than a new one."""
    exact = both_levels or flow.layout.levels == 1
    lu = WholeLU(flow, exact)
    description = "FGMRES with a reused LU in single precision"
    return replace(_python(lu, description, lu.setup_cost()), transposes=exact)


def split(flow: Flow, settings: Solver) -> Preset:
    """The same, with far smaller factors: of the flow, and of each field that it carries."""
    from hpcsolver.linear.split import Split

    load(_sources_of_split(flow.layout), flow.comm)  # so that the ranks share the compiling
    description = "FGMRES, with the flow split from the stress"
    return _python(Split(flow), description, SPLIT_SETUP[flow.part.dim])


def split_multigrid(flow: Flow, settings: Solver) -> Preset:
    """The same with multigrid for the flow, so that no rank factorises what others share."""
    from hpcsolver.linear.split import Split

    load(_sources_of_split(flow.layout), flow.comm)
    description = "FGMRES, with algebraic multigrid for the flow, split from the stress"
    return _python(Split(flow, by_multigrid=True), description, SPLIT_SETUP[flow.part.dim])


def multigrid(flow: Flow, settings: Solver) -> Preset:
    """Algebraic multigrid, whose memory and work are in proportion to the unknowns."""
    from hpcsolver.linear.multigrid import Multigrid

    return _python(
        Multigrid(flow), "FGMRES with algebraic multigrid", MULTIGRID_SETUP[flow.part.dim]
    )


def _python(context: object, description: str, setup_cost: float) -> Preset:
    attach = methodcaller("setPythonContext", context)

    return Preset(description, {"pc_type": "python"}, setup_cost, attach=attach)


def asm_ilut(flow: Flow, settings: Solver) -> Preset:
    """The paper's method: additive Schwarz without overlap, and ILUT on each subdomain."""
    from hpcsolver.linear import ilut

    petsc, block = start_petsc(), flow.layout.block
    load_file(ilut.SOURCE, flow.comm)  # so that one rank compiles it
    pieces = subdomains(flow, settings.subdomains or 16)
    entries = len(neighbours(flow.geometry.sites, flow.halo.local)[0]) * block**2
    largest = entries * max(map(len, pieces)) // max(flow.halo.owned, 1)
    refuse_overflow(flow.comm, largest, ilut.MOST_ENTRIES, "entries in one subdomain")

    def attach(pc: Any) -> None:
        numbers = flow.halo.global_sites
        sets = [petsc.IS().createBlock(block, numbers[np.sort(p)], petsc.COMM_SELF) for p in pieces]
        pc.setASMLocalSubdomains(len(sets), sets)

    options = {
        "pc_type": "asm",
        "pc_asm_overlap": 0,
        "sub_pc_type": "python",
        "sub_pc_python_type": "hpcsolver.linear.ilut.Ilut",
        "sub_pc_ilut_fill": settings.fill,
        "sub_pc_ilut_drop_tolerance": settings.drop_tolerance,
    }
    description = (
        f"FGMRES({settings.restart}), additive Schwarz on {flow.comm.allreduce(len(pieces))} "
        f"subdomains, ILUT({settings.fill}, {settings.drop_tolerance:g})"
    )
    return Preset(description, options, 60, attach=attach)


PRESETS = {
    "direct": direct,
    "reused-lu": reused_lu,
    "split": split,
    "multigrid": multigrid,
    "split-multigrid": split_multigrid,
    "asm-ilut": asm_ilut,
}
