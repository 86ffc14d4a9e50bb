"""SLEPc's Krylov-Schur method for σ M x = -J x, about one real shift a > 0. Collective.

It iterates with a (J + aM)⁻¹ M, whose eigenvalues are θ = a / (a - σ). That is a step of the
implicit Euler method, so every preset can solve it, in real numbers. The same Krylov space holds
the powers of the Cayley transform μ = (σ + a) / (σ - a), which puts all that grows outside the unit
circle, whatever its frequency. It parts the modes best where |σ| is near a.
"""

import ctypes
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import SolverError
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.matrix import assemble, block_matrix, product_matrix
from hpcsolver.linear.solver import Diverged, LinearSolver
from hpcsolver.linearised.standing import set_free
from hpcsolver.runtime.installation import start_slepc

LINEAR_TOLERANCE = 1e-9
STORED_BLOCK = 7  # unknowns of a site, up to which M is quicker to read than to compute, and small

Shape = NDArray[np.complex128]  # a disturbance of a state, in the job's units
_NUMBER, _ADDRESS = ctypes.c_double, ctypes.c_void_p
_TEST = ctypes.CFUNCTYPE(ctypes.c_int, _ADDRESS, *[_NUMBER] * 3, ctypes.POINTER(_NUMBER), _ADDRESS)


class Estimate(NamedTuple):
    """An eigenvalue σ of the Krylov space, with its frequency made positive."""

    value: complex
    error: float  # by how much its residual could move it, if the modes were orthogonal


# Given the estimates in their order and the solves so far, it says yes or no.
Verdict = Callable[[list[Estimate], int], bool]


class Pencil:
    """The pair of J and M at one steady flow. `pause` is called between the solves."""

    def __init__(
        self, linear: LinearSolver, equations: Equations, state: Floats, pause: Callable[[], None]
    ) -> None:
        equations, state = set_free(equations, state)
        self.linear, self.equations, self.state, self.pause = linear, equations, state, pause
        self.flow = flow = equations.flow
        self.solves = 0
        if flow.layout.block <= STORED_BLOCK:
            self._mass = block_matrix(flow.halo, flow.geometry.sites, flow.layout.block)
        else:
            self._mass = product_matrix(flow.halo, flow.layout.block)
        assemble(self._mass, Operator(equations, state, jacobian=0.0, mass=1.0))
        self._in, self._out = self._mass.createVecs()

    def close(self) -> None:
        """Free PETSc's objects."""
        for thing in (self._mass, self._in, self._out):
            thing.destroy()

    def times_mass(self, scaled: Floats) -> Floats:
        """Return M x. An operator has an identity in the rows of given values, but M has zeros."""
        self._in.array_w[:] = scaled.ravel()
        self._mass.mult(self._in, self._out)
        product = np.array(self._out.array_r).reshape(self.state.shape)
        sites, rows = self.equations.constrained
        product[sites] = product[sites] @ self.equations.projectors[rows]
        return product

    def noise(self) -> Floats:
        """Return a scaled vector with some of every mode, the same on any number of ranks."""
        flow, width = self.flow, self.flow.layout.width
        places = nodal.by_site(flow, flow.part.node_ids[:, None] * width + np.arange(width))
        return np.asarray((np.sin(places + 1) * 1e5 % 1 - 0.5)[:, None])

    def iterate(
        self,
        shift: float,
        start: Floats,
        size: int,
        merit: Callable[[complex], float],
        accepts: Verdict,
        is_done: Verdict,
    ) -> list[tuple[Estimate, Shape]]:
        """Return the leading estimates that were accepted, and their modes.

        Args:
            start: a scaled vector.
            size: of the Krylov space.
            merit: puts the estimates in order, highest first.
            accepts: whether the last of some leading estimates is wanted, and good enough.
            is_done: is asked with all estimates, each time that the space is full.
        """
        slepc, comm = start_slepc(), self.flow.comm
        self.linear.expect_repeats(size)
        run = _Run(self, shift, merit, accepts, is_done)
        for _ in range(2):  # which removes the pressure's modes, whose σ is infinite
            start = run.step(start)
            if not (largest := self.flow.largest(start)):
                return []
            start = start / largest
        with ExitStack() as stack:

            def kept(thing: Any) -> Any:
                stack.callback(thing.destroy)
                return thing

            sizes = self._mass.getSizes()
            matrix = kept(self.linear.petsc.Mat().createPython(sizes, run, comm))
            matrix.setUp()
            real, imaginary = map(kept, self._mass.createVecs())
            real.array_w[:] = start.ravel()
            eps = kept(slepc.EPS().create(comm))
            eps.setOperators(matrix)
            eps.setProblemType(slepc.EPS.ProblemType.NHEP)
            eps.setType(slepc.EPS.Type.KRYLOVSCHUR)
            eps.setKrylovSchurLocking(False)  # a roughly known mode must not be frozen
            eps.setDimensions(1, min(size, sizes[0][1]))
            eps.setTolerances(0.5, 10**6)
            eps.setTrackAll(True)
            eps.setInitialSpace([real])
            eps.setEigenvalueComparison(run.compare)
            eps.setWhichEigenpairs(slepc.EPS.Which.USER)
            eps.setStoppingTest(run.stop)
            test = _TEST(run.test)
            set_test = ctypes.CDLL(slepc.__file__).EPSSetConvergenceTestFunction  # not in slepc4py
            set_test.argtypes = _ADDRESS, _TEST, _ADDRESS, _ADDRESS
            set_test(eps.handle, test, None, None)
            eps.solve()
            if run.failure:
                raise run.failure
            found = []
            for index in range(eps.getConverged()):
                theta = complex(eps.getEigenpair(index, real, imaginary))
                if theta.imag >= 0:
                    value = run.eigenvalue(theta)
                    estimate = min(run.last, key=lambda known: abs(known.value - value))
                    scaled = (real.array_r + 1j * imaginary.array_r).reshape(start.shape)
                    found.append((estimate, scaled * self.equations.scale[: len(scaled), None]))
            return found


class _Run:
    """What SLEPc calls. An exception must not pass through it, so one is kept until it ends."""

    def __init__(
        self,
        pencil: Pencil,
        shift: float,
        merit: Callable[[complex], float],
        accepts: Verdict,
        is_done: Verdict,
    ) -> None:
        self.pencil, self.shift = pencil, shift
        self.merit, self.accepts, self.is_done = merit, accepts, is_done
        self.operator = Operator(pencil.equations, pencil.state, mass=shift)
        self.failure: Exception | None = None
        self.solves = 0
        self.estimates: list[Estimate] = []
        self.last: list[Estimate] = []

    def eigenvalue(self, theta: complex) -> complex:
        value = self.shift * (1 - 1 / (theta or 1e-100))
        return complex(value.real, abs(value.imag))

    def step(self, scaled: Floats) -> Floats:
        pencil = self.pencil
        pencil.pause()
        self.solves, pencil.solves = self.solves + 1, pencil.solves + 1
        right_side = self.shift * pencil.times_mass(scaled)
        return pencil.linear.solve(self.operator, right_side, LINEAR_TOLERANCE)

    def mult(self, _matrix: Any, vector: Any, product: Any) -> None:
        if not self.failure:
            try:
                product.array_w[:] = self.step(vector.array_r).ravel()
                return
            except (Diverged, SolverError) as error:  # which all ranks meet together
                self.failure = error
        product.array_w[:] = np.roll(vector.array_r, 1)

    def compare(self, one: complex, other: complex, *_: Any) -> int:
        first, second = (self.merit(self.eigenvalue(theta)) for theta in (one, other))
        return int(first < second) - int(first > second)

    def test(
        self, _eps: Any, real: float, imaginary: float, residual: float, out: Any, _: Any
    ) -> int:
        value = self.eigenvalue(complex(real, imaginary))
        self.estimates.append(Estimate(value, residual * abs(value - self.shift) ** 2 / self.shift))
        out[0] = 0.0 if self.accepts(self.estimates, self.solves) else 1.0
        return 0

    def stop(self, *_: Any) -> int:
        reasons = start_slepc().EPS.ConvergedReason
        self.last, self.estimates = self.estimates, []
        done = bool(self.failure) or self.is_done(self.last, self.solves)
        return int(reasons.CONVERGED_USER if done else reasons.ITERATING)
