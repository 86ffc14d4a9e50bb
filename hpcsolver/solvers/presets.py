"""The linear solver presets, as PETSc options and what options alone cannot say."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsolver.discretisation.flow import Flow
from hpcsolver.installation import start_petsc
from hpcsolver.native.library import load_file
from hpcsolver.solvers.distributed_lu import DistributedLU
from hpcsolver.solvers.subdomains import subdomains


@dataclass(frozen=True)
class Preset:
    """A preconditioner for FGMRES."""

    description: str
    options: dict[str, Any]
    setup_cost: float = 0.0  # in iterations; 0 sets it up anew for every Jacobian
    exact: bool = False  # whether, when fresh, it solves the system in one iteration
    attach: Callable[[Any], None] = lambda pc: None


def lu_options(ranks: int) -> tuple[str, dict[str, Any]]:
    """Return the name of the best LU that this PETSc has, and its options."""
    has = start_petsc().Sys.hasExternalPackage
    if has("mumps"):
        return "MUMPS", {
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_cntl_1": 1e-5,  # the matrix is scaled, and FGMRES mends a weak pivot
            "mat_mumps_icntl_14": 40,
        }
    own = {"pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}
    if ranks == 1:
        return "PETSc's LU", own
    on_one = {f"telescope_{name}": value for name, value in own.items()}
    on_one |= {"pc_telescope_reduction_factor": ranks, "telescope_ksp_type": "preonly"}
    return "PETSc's LU on one rank", {"pc_type": "telescope", **on_one}


def direct(flow: Flow) -> Preset:
    """Factorise every Jacobian."""
    name, options = lu_options(flow.comm.size)
    return Preset(name, options, exact=True)


class SinglePrecisionLU:
    """A PETSc Python preconditioner: the LU of a Jacobian that may by now be out of date."""

    def __init__(self, flow: Flow) -> None:
        self.assembler = flow.assembler
        self.factors = DistributedLU(flow.halo, flow.assembler.inputs.sites, flow.layout.block)

    def setUp(self, _pc: Any) -> None:
        """Factorise the latest Jacobian."""
        self.factors.factorise(self.assembler.element_matrices())

    def apply(self, _pc: Any, right_side: Any, solution: Any) -> None:
        """Solve with the factors."""
        rows = right_side.array_r.reshape(-1, self.factors.block)
        solution.array_w[:] = self.factors.solve(rows)[: len(rows)].ravel()


def reused_lu(flow: Flow) -> Preset:
    """Keep a factorisation for as long as iterating with it costs less than a new one."""
    context = SinglePrecisionLU(flow)
    cost = 10 + context.factors.operations / context.factors.entries / 25
    description = "FGMRES with a reused LU in single precision"
    return Preset(
        description, {"pc_type": "python"}, cost, attach=lambda pc: pc.setPythonContext(context)
    )


def asm_ilut(flow: Flow) -> Preset:
    """The paper's method: additive Schwarz without overlap, and ILUT on each subdomain."""
    from hpcsolver.solvers import ilut

    settings, petsc, block = flow.job.solver, start_petsc(), flow.layout.block
    load_file(ilut.SOURCE, flow.comm)  # so that one rank compiles it
    pieces = subdomains(flow, settings.subdomains or 16)

    def attach(pc: Any) -> None:
        numbers = flow.halo.global_sites
        sets = [petsc.IS().createBlock(block, numbers[np.sort(p)], petsc.COMM_SELF) for p in pieces]
        pc.setASMLocalSubdomains(len(sets), sets)

    options = {
        "pc_type": "asm",
        "pc_asm_overlap": 0,
        "sub_pc_type": "python",
        "sub_pc_python_type": "hpcsolver.solvers.ilut.Ilut",
        "sub_pc_ilut_fill": settings.fill,
        "sub_pc_ilut_drop_tolerance": settings.drop_tolerance,
    }
    description = (
        f"FGMRES({settings.restart}), additive Schwarz on {flow.comm.allreduce(len(pieces))} "
        f"subdomains, ILUT({settings.fill}, {settings.drop_tolerance:g})"
    )
    return Preset(description, options, 100, attach=attach)


PRESETS = {"direct": direct, "reused-lu": reused_lu, "asm-ilut": asm_ilut}
