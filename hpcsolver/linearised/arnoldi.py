"""SLEPc's Krylov-Schur method for σ M x = -J x, about one shift s = a + iω. Collective.

It iterates with (J + sM)⁻¹ M, whose eigenvalues are 1 / (s - σ). With a real a > 0 that is a step
of the implicit Euler method, so every preset can solve it. The same Krylov space holds the powers
of the Cayley transform (σ - iω + a) / (σ - iω - a), which puts all that grows outside the unit
circle, whatever its frequency. It parts the modes best where |σ - iω| is near a.

SLEPc works in real numbers, so it sees each eigenvalue together with its mirror image in the line
of the frequency ω. Only the mode tells which of the two is meant.
"""

import ctypes
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import SolverError
from hpcsolver.fem import nodal
from hpcsolver.fem.equations import Equations
from hpcsolver.fem.operator import Operator
from hpcsolver.linear.solver import Diverged, LinearSolver
from hpcsolver.linearised.complex_shift import ComplexSolver, Product, factors_mib
from hpcsolver.linearised.probes import Probes, Riders
from hpcsolver.linearised.standing import set_free
from hpcsolver.runtime.installation import start_slepc
from hpcsolver.runtime.machine import available_memory_mib

LINEAR_TOLERANCE = 1e-9
REAL = 1e-7  # of a complex shift: a frequency below this is rounding

Shape = NDArray[np.complex128]  # a disturbance of a state, in the job's units
_NUMBER, _ADDRESS = ctypes.c_double, ctypes.c_void_p
_TEST = ctypes.CFUNCTYPE(ctypes.c_int, _ADDRESS, *[_NUMBER] * 3, ctypes.POINTER(_NUMBER), _ADDRESS)


class Estimate(NamedTuple):
    """An eigenvalue σ of the Krylov space."""

    value: complex
    error: float  # by how much its residual could move it, if the modes were orthogonal


# Given the estimates in their order and the solves so far, it says yes or no.
Verdict = Callable[[list[Estimate], int], bool]


class Wish(NamedTuple):
    """What a run is for. Of two mirror images, its functions get the one of higher frequency."""

    merit: Callable[[complex], float]  # puts the estimates in order, highest first
    accepts: Verdict  # whether the last of some leading estimates is wanted, and good enough
    is_done: Verdict  # is asked with all estimates, each time that the Krylov space is full


class Pencil:
    """The pair of J and M at one steady flow. `pause` is called between the solves.

    Attributes:
        base: the equations and the state of that flow. Those of a wave have further unknowns.
    """

    def __init__(
        self,
        linear: LinearSolver,
        equations: Equations,
        state: Floats,
        pause: Callable[[], None],
        waving: Callable[[Equations, Floats], tuple[Equations, Floats]] | None = None,
    ) -> None:
        self.base = set_free(equations, state)
        equations, state = waving(*self.base) if waving else self.base
        self.linear, self.equations, self.state, self.pause = linear, equations, state, pause
        self.flow = equations.flow
        self.solves = 0
        self._mass = Product(Operator(equations, state, jacobian=0.0, mass=1.0))

    def close(self) -> None:
        """Free PETSc's objects."""
        self._mass.close()

    @cached_property
    def obstacle(self) -> str:
        """Why a shift cannot be complex, if it cannot."""
        need = factors_mib(self.flow)
        if need <= (self.linear.settings.memory_mib or available_memory_mib(self.flow.comm)):
            return ""
        return f"a complex shift needs a further {need:.0f} MiB, which are not available"

    def times_mass(self, scaled: Floats) -> Floats:
        """Return M x. An operator has an identity in the rows of given values, but M has zeros."""
        product = self._mass(scaled)
        sites, rows = self.equations.constrained
        product[sites] = product[sites] @ self.equations.projectors[rows]
        return product

    def noise(self) -> Shape:
        """Return a scaled vector with some of every mode, the same on any number of ranks."""
        flow, width = self.flow, self.flow.layout.width
        places = nodal.by_site(flow, flow.part.node_ids[:, None] * width + np.arange(width))
        real, imaginary = (wave(places + 1) * 1e5 % 1 - 0.5 for wave in (np.sin, np.cos))
        return np.asarray((real + 1j * imaginary)[:, None])

    def iterate(
        self, shift: complex, start: Shape, size: int, wish: Wish, probes: Probes
    ) -> list[tuple[Estimate, Shape]]:
        """Return the leading estimates that were accepted, and their modes.

        Args:
            start: a scaled vector. A real shift takes only its real part.
            size: of the Krylov space.
            probes: loses those frequencies that the run has searched.
        """
        slepc, comm = start_slepc(), self.flow.comm
        operator = Operator(self.equations, self.state, mass=shift.real)
        with ExitStack() as stack:

            def kept(thing: Any) -> Any:
                stack.callback(thing.destroy)
                return thing

            solve: Callable[[Floats, float], Floats]
            if shift.imag:
                if self.obstacle:
                    raise Diverged(self.obstacle)
                solver = ComplexSolver(operator, self._mass, shift.imag)
                solve, parts = stack.enter_context(closing(solver)).solve, [start.real, start.imag]
            else:
                self.linear.expect_repeats(size)
                solve, parts = partial(self.linear.solve, operator), [start.real]
            run = _Run(self, solve, shift, wish, probes)
            vector = run.purified(np.concatenate(parts, axis=1))
            if vector is None:
                probes.left = probes.left[:0]
                return []
            sizes = (len(vector), None)
            matrix = kept(self.linear.petsc.Mat().createPython((sizes, sizes), run, comm))
            matrix.setUp()
            real, imaginary = map(kept, matrix.createVecs())
            real.array_w[:] = vector
            eps = kept(slepc.EPS().create(comm))
            eps.setOperators(matrix)
            eps.setProblemType(slepc.EPS.ProblemType.NHEP)
            eps.setType(slepc.EPS.Type.KRYLOVSCHUR)
            eps.setKrylovSchurLocking(False)  # a roughly known mode must not be frozen
            eps.setDimensions(1, min(size, run.unknowns))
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
                    found.append(run.mode(theta, real.array_r + 1j * imaginary.array_r))
            return [(estimate, shape) for estimate, shape in found if estimate.value.imag >= 0]


class _Run:
    """What SLEPc calls. An exception must not pass through it, so one is kept until it ends.

    Its vectors hold a scaled disturbance, and after that, on rank 0, the probes.
    """

    def __init__(
        self,
        pencil: Pencil,
        solve: Callable[[Floats, float], Floats],
        shift: complex,
        wish: Wish,
        probes: Probes,
    ) -> None:
        self.pencil, self.solve, self.shift, self.wish = pencil, solve, shift, wish
        self.comm, self.probes, self.frequencies = pencil.flow.comm, probes, probes.left
        self.rate = abs(shift.real) or abs(shift)  # θ = rate / (s - σ), which makes it about 1
        self.shape = len(pencil.state), 2 if shift.imag else 1, pencil.flow.layout.width
        self.own = int(np.prod(self.shape))
        self.unknowns = self.comm.allreduce(self.own)
        carried = self.frequencies[:0] if self.comm.rank else self.frequencies
        self.riders = Riders(self.rate / (shift - 1j * carried), self.unknowns)
        self.failure: Exception | None = None
        self.solves = 0
        self.estimates: list[Estimate] = []
        self.last: list[Estimate] = []

    def eigenvalue(self, theta: complex) -> complex:
        offset = self.rate / (theta or 1e-100)
        return complex(self.shift.real - offset.real, self.shift.imag + abs(offset.imag))

    def mode(self, theta: complex, vector: Shape) -> tuple[Estimate, Shape]:
        """Return what one of SLEPc's eigenpairs with Im θ ≥ 0 stands for."""
        value, parts = self.eigenvalue(theta), vector[: self.own].reshape(self.shape)
        value, error = min(self.last, key=lambda known: abs(known.value - value))
        scaled = parts
        if self.shift.imag:
            scaled, mirrored = (p[:, :1] + 1j * p[:, 1:] for p in (parts, parts.conj()))
            if self._length(mirrored) > self._length(scaled):
                scaled, value = mirrored, value.conjugate() + 2j * self.shift.imag
            if abs(value.imag) <= 10 * error + REAL * abs(self.shift):
                value = complex(value.real)
        return Estimate(value, error), scaled * self.pencil.equations.scale[: len(scaled), None]

    def purified(self, start: Floats) -> Floats | None:
        """Return a vector without the pressure's modes, whose σ is infinite; None if that is 0."""
        vector = np.concatenate([start.ravel() / self._length(start), self.riders.start])
        for _ in range(2):
            vector = self.step(vector)
            if not (length := self._length(vector[: self.own])):
                return None
            vector = vector / length
        return vector

    def step(self, vector: Floats) -> Floats:
        pencil = self.pencil
        pencil.pause()
        self.solves, pencil.solves = self.solves + 1, pencil.solves + 1
        right_side = self.rate * pencil.times_mass(vector[: self.own].reshape(self.shape))
        scaled = self.solve(right_side, LINEAR_TOLERANCE)
        return np.concatenate([scaled.ravel(), self.riders.step(vector[self.own :])])

    def mult(self, _matrix: Any, vector: Any, product: Any) -> None:
        if not self.failure:
            try:
                product.array_w[:] = self.step(vector.array_r)
                return
            except (Diverged, SolverError) as error:  # which all ranks meet together
                self.failure = error
        product.array_w[:] = np.roll(vector.array_r, 1)

    def compare(self, one: complex, other: complex, *_: Any) -> int:
        first, second = (self.wish.merit(self.eigenvalue(theta)) for theta in (one, other))
        return int(first < second) - int(first > second)

    def test(
        self, _eps: Any, real: float, imaginary: float, residual: float, out: Any, _: Any
    ) -> int:
        value = self.eigenvalue(complex(real, imaginary))
        self.estimates.append(Estimate(value, residual * abs(value - self.shift) ** 2 / self.rate))
        out[0] = 0.0 if self.wish.accepts(self.estimates, self.solves) else 1.0
        return 0

    def stop(self, *_: Any) -> int:
        reasons = start_slepc().EPS.ConvergedReason
        self.last, self.estimates = self.estimates, []
        shown = self.frequencies[self.comm.bcast(self.riders.shown)]
        self.probes.left = np.setdiff1d(self.probes.left, shown)
        done = bool(self.failure) or self.wish.is_done(self.last, self.solves)
        return int(reasons.CONVERGED_USER if done else reasons.ITERATING)

    def _length(self, entries: Floats | Shape) -> float:
        return float(np.sqrt(self.comm.allreduce(np.vdot(entries, entries).real)))
