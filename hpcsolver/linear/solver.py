"""FGMRES for the Newton systems, with a preconditioner that is kept while it pays."""

import ctypes
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from math import log10
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.matrix import assemble, block_matrix, product_matrix
from hpcsolver.linear.presets import Preset
from hpcsolver.linear.solver_table import Solver
from hpcsolver.runtime.installation import start_petsc

FAR = 0.45  # a relative change of the fields that no preconditioner outlives
STALE = 10  # iterations that an older preconditioner adds to an accurate solve
LONGEST_CYCLE = 10_000  # between restarts: PETSc makes matrices of that order at once
RECOVERY = 1.1  # of the trust in an old preconditioner, each time that it is not even tried


class Diverged(Exception):
    """One solve failed, on all ranks together. A smaller step may still succeed."""


def parse_options(words: Sequence[str]) -> dict[str, str | None]:
    """Return PETSc options, typed as on a command line, by name."""
    options: dict[str, str | None] = {}
    name = None
    for word in map(str, words):
        if re.match(r"-[A-Za-z]", word):
            name = word[1:]
            options[name] = None
        elif name is None:
            raise InputError(f"'{word}' is no PETSc option. Write them as in: -- -ksp_type gmres")
        else:
            options[name], name = word, None
    return options


def needs_entries(pc_type: str, overrides: Iterable[str]) -> bool:
    """Whether PETSc may read the matrix. Our own preconditioners read the element matrices."""
    return pc_type != "python" or any(re.search("ksp_type|pc_type|mat", name) for name in overrides)


@contextmanager
def _option(name: str, value: object) -> Iterator[None]:
    """Set one of PETSc's options for a while. The calling program may have its own value there."""
    options = start_petsc().Options()
    before = options.getString(name, "") if options.hasName(name) else None
    del options[name]  # so that it counts as unused again
    options[name] = value
    try:
        yield
    finally:
        del options[name]
        if before is not None:
            options[name] = before or None


class LinearSolver:
    """Solves with any of a flow's operators. The user's PETSc options override the preset's.

    PETSc has one set of options, so a solver that lives beside another needs a prefix of its own.
    """

    def __init__(
        self,
        flow: Flow,
        settings: Solver,
        preset: Preset,
        overrides: Sequence[str] = (),
        prefix: str = "",
    ) -> None:
        self.settings, self.overrides = settings, parse_options(overrides)
        self.typed = " ".join(map(str, overrides))
        if overrides:
            preset = replace(
                preset, description=f"{preset.description}, overridden by {self.typed}"
            )
        if self.overrides.keys() & {"ksp_type", "pc_type"}:  # nothing is known of that method
            preset = replace(preset, setup_cost=0.0, exact=False, stronger=None, patience=np.inf)
        self.flow, self.preset, self.petsc = flow, preset, start_petsc()
        ours = {"ksp_type": "fgmres", **preset.options, "ksp_gmres_restart": self._restart()}
        if needs_entries(preset.options["pc_type"], self.overrides):
            self.matrix = block_matrix(flow.halo, flow.geometry.sites, flow.layout.block)
        else:
            self.matrix = product_matrix(flow.halo, flow.layout.block)
        self.product = self.matrix  # by which FGMRES multiplies
        if flow.is_coupled and self.matrix.getType() != "python":
            self.product = product_matrix(flow.halo, flow.layout.block)
        with ExitStack() as stack:
            for name, value in (ours | self.overrides).items():
                stack.enter_context(_option(prefix + name, value))
            self.ksp = self.petsc.KSP().create(flow.comm)
            self.ksp.setOptionsPrefix(prefix or None)
            self.ksp.setOperators(self.product, self.matrix)
            self._petsc_call(self.ksp.setFromOptions)
            if self.ksp.getPC().getType() == preset.options["pc_type"]:
                preset.attach(self.ksp.getPC())
                self.ksp.setFromOptions()  # again: giving PCASM its subdomains resets the overlap
            self._options = stack.pop_all()
        if "log_view" in self.overrides:
            self.petsc.Log.begin()
        self.solution, self.right_side = self.matrix.createVecs()
        self.iterations = self.setups = 0  # of the whole run
        self._renew, self._fresh = True, False
        self._cost = self._digits = 0.0  # iterations spent and digits won since the last set-up
        self._operator: Operator | None = None  # that the matrix holds
        self._set_up_for: Operator | None = None  # and that the preconditioner was made for
        self._distance, self._reach = 0.0, FAR  # between the two, and the most that is worth a try

    def discard(self) -> None:
        """Do not trust the present preconditioner again."""
        self._renew = True

    def expect_repeats(self, count: int) -> None:
        """Prepare for so many accurate solves with one operator, which repay a costlier set-up."""
        if self.preset.gives_way and self.preset.stronger:
            self._adopt(self.preset.stronger())
        self._renew |= STALE * count > self.preset.setup_cost

    def solve_transposed(self, operator: Operator, right_side: Floats, tolerance: float) -> Floats:
        """Return the solution for the operator's transpose."""
        return self.solve(operator.transposed, right_side, tolerance)

    def solve(self, operator: Operator, right_side: Floats, tolerance: float) -> Floats:
        """Return the solution, with the residual reduced by the given factor."""
        if operator is not self._operator:
            self._take(operator)
        self.right_side.array_w[:] = right_side.ravel()
        limit = self.settings.max_linear_iterations
        if not self._renew and not self._fresh:
            usual = self._fresh_rate * -log10(tolerance)
            if self._iterate(tolerance, min(limit, round(self.preset.setup_cost + 1.5 * usual))):
                return self._result(right_side)
            self._reach = max(0.7 * self._distance, 0.08)
        if not self._fresh:
            self._set_up()
        while not self._iterate(tolerance, self._limit(tolerance)):
            if self.preset.stronger is None:
                self._renew = True
                raise Diverged(self._explanation())
            self._adopt(self.preset.stronger())
            self._set_up()
        return self._result(right_side)

    def unused_options(self) -> list[str]:
        """Return the user's options that nothing has read."""
        library, used = ctypes.CDLL(self.petsc.__file__), ctypes.c_int()  # not in older petsc4py
        library.PetscOptionsUsed.argtypes = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
        unused = []
        for name in self.overrides.keys() - {"log_view"}:
            library.PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
            unused += [] if used.value else [f"-{name}"]
        return unused

    def close(self) -> None:
        """Free PETSc's objects, and leave its options as they were."""
        if "log_view" in self.overrides:
            self.petsc.Log.view(self.petsc.Viewer.STDOUT(self.flow.comm))
        for matrix in self._matrices:
            matrix.setType("shell")  # a traceback may keep it alive until Python has ended
        for thing in (self.ksp, self.solution, self.right_side, *self._matrices):
            thing.destroy()
        self._options.close()

    @property
    def _matrices(self) -> list[Any]:
        return [self.matrix] if self.product is self.matrix else [self.matrix, self.product]

    def _adopt(self, preset: Preset) -> None:
        self.preset, self._renew, self._fresh = preset, True, False
        self.ksp.getPC().reset()
        self.ksp.setGMRESRestart(self._restart())
        preset.attach(self.ksp.getPC())

    def _take(self, operator: Operator) -> None:
        """Turn to another operator, and judge whether the preconditioner is still worth a try."""
        with self.flow.clock("jacobian"):
            for matrix in self._matrices:
                assemble(matrix, operator)
        self._fresh, self._operator, old = False, operator, self._set_up_for
        served = [operator, operator.transposed] if self.preset.transposes else [operator]
        alike = old is not None and any(old.kind == other.kind for other in served)
        self._renew |= not self.preset.setup_cost or not alike
        if old is not None and not self._renew:
            change = operator.state - old.state
            self._distance = operator.equations.relative_size(change, operator.state)
            self._renew = self._distance > self._reach
            self._reach *= RECOVERY if self._renew else 1

    def _restart(self) -> int:
        options = self.preset.options | self.overrides
        asked = int(options.get("ksp_gmres_restart") or self.settings.restart)
        return min(asked, self.settings.max_linear_iterations, LONGEST_CYCLE)

    def _limit(self, tolerance: float) -> int:
        """Return the most iterations with a fresh preconditioner."""
        enough = 30 if self.preset.exact else self.preset.patience * -log10(tolerance)
        return round(min(self.settings.max_linear_iterations, enough))

    def _result(self, like: Floats) -> Floats:
        return np.array(self.solution.array_r).reshape(like.shape)

    def _set_up(self) -> None:
        with self.flow.clock("preconditioner"):
            self.ksp.getPC().setReusePreconditioner(False)
            self.ksp.setOperators(self.product, self.matrix)
            self._petsc_call(self.ksp.setUp)
            self._petsc_call(self.ksp.setUpOnBlocks)
            self.ksp.getPC().setReusePreconditioner(True)
        self.setups += 1
        self._renew, self._fresh, self._set_up_for = False, True, self._operator
        self._cost, self._digits = self.preset.setup_cost, 0.0

    def _iterate(self, tolerance: float, limit: int) -> bool:
        ksp = self.ksp
        ksp.setTolerances(
            rtol=None if "ksp_rtol" in self.overrides else tolerance,
            max_it=None if "ksp_max_it" in self.overrides else limit,
            atol=None if "ksp_atol" in self.overrides else 0.0,
        )
        with self.flow.clock("linear"):
            self._petsc_call(ksp.solve, self.right_side, self.solution)
        count, digits = ksp.getIterationNumber(), -log10(tolerance)
        self.iterations += count
        if self._fresh:
            self._fresh_rate = count / digits
        self._cost += count
        self._digits += digits
        # Renew once a digit costs more than it has on average, the set-up included.
        self._renew = count / digits > self._cost / self._digits
        return bool(ksp.getConvergedReason() > 0 and np.isfinite(self.solution.norm()))

    def _explanation(self) -> str:
        reasons = self.petsc.KSP.ConvergedReason
        names = {getattr(reasons, n): n for n in dir(reasons) if n.startswith("DIVERGED")}
        reason = names.get(self.ksp.getConvergedReason(), "a result that is not finite")
        return (
            f"the linear solver stopped after {self.ksp.getIterationNumber()} iterations ({reason})"
        )

    def _petsc_call(self, method: Any, *arguments: Any) -> None:
        try:
            method(*arguments)
        except self.petsc.Error as error:
            if not self.overrides:
                raise
            cause = str(error).strip().splitlines()[-1].partition("] ")[2]
            raise InputError(
                f"PETSc cannot work with the options '{self.typed}': {cause}"
            ) from None
