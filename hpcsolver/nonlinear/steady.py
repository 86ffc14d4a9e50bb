"""A steady flow: from rest to its fluid, and on through the values of a sweep. Collective."""

from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations, steady
from hpcsolver.fem.geometry import Patch
from hpcsolver.fem.numbers import fastest_scales, numbers
from hpcsolver.fem.scales import LOOSE, Regime
from hpcsolver.fem.shear import passage_rate
from hpcsolver.nonlinear.bounding import bounded
from hpcsolver.nonlinear.continuation import ROUGHLY, Branch
from hpcsolver.nonlinear.newton import Failure, Newton, Solution
from hpcsolver.nonlinear.pseudo_time import settle, suits
from hpcsolver.nonlinear.release import released
from hpcsolver.nonlinear.solved import DeadEnd, Log, Restart, Solved
from hpcsolver.nonlinear.stalls import past_stall
from hpcsolver.nonlinear.survey import passage_factor, stokes_flow, thinned_rate
from hpcsolver.nonlinear.tightening import UNCHANGED, tightened
from hpcsolver.physics.fluid import Fluid
from hpcsolver.settings.expressions import Values

# From rest, Newton's method converges quickly up to these.
FIRST_WEISSENBERG, FIRST_REYNOLDS, FIRST_STIFFENING = 0.5, 30.0, 0.5
FIRST_TRIES = 4  # each five times closer to Stokes flow; if that fails, the job is at fault
UNSETTLED = 3e-3  # a change with the least shear rate that a user should hear of
CREEPING = 1e-6  # of the way from Stokes flow
MOST_STALLS = 6  # on the way to one value
STEP_BACK = 0.03  # from a stall, in the parameter: the solutions closer to it are poor guesses

Place = tuple[float | None, float]  # a value of the swept parameter, and the ramp
Shortcut = Callable[[Fluid, float | None, float], Floats | None]


class Sweep:
    """One pass through some values. A *ramp* leads from Stokes flow to the fluid, and comes first.

    Args:
        swept: the name of the parameter, if there is one.
        values_at: gives all parameters, given that one.
        targets: its values that are wanted as rows, or [None] for a single flow.
        tolerance: an error of the rows that the smoothing of their laws must stay well below.
        shortcut: may guess a fast flow, given its fluid, the value and its fastest shear rate.
    """

    def __init__(
        self,
        newton: Newton,
        log: Log,
        swept: str | None,
        values_at: Callable[[Values], Values],
        targets: Sequence[float | None],
        tolerance: float,
        shortcut: Shortcut | None = None,
    ) -> None:
        self.newton, self.flow, self.log = newton, newton.flow, log
        self._swept, self._values_at, self._targets = swept, values_at, [*targets]
        self._unchanged = min(UNCHANGED, tolerance / 2)
        self._shortcut = shortcut
        self._tried: float | None = None  # the value of the latest attempt
        self._trail: list[Restart] = []  # the latest solutions, and one a step back from them
        self._patches: list[Patch] = []
        self._passage = 1.0  # the fastest passage's shear rate, over that of the job's own scales
        self._made = lru_cache(maxsize=3)(self._make)  # since an inflow's profile costs time

    def solutions(self, start: Restart | Floats | None) -> Iterator[Solved | DeadEnd]:
        """Yield each solution, given where an earlier pass left off, a guess, or neither."""
        if not self._targets:
            return
        value, ramp, is_solved = self._targets[0], 1.0, False
        if isinstance(start, Restart):
            self._trail, position = [start], start.position
            value, ramp = position["value"], position["ramp"]
            is_carried = position.get("carried")  # from another mesh, so it is only a guess
            self._patches = [] if is_carried else [*map(tuple, position.get("patches", []))]
            self._passage = position.get("passage", 1.0)
            # A single flow that is still wanted was stopped while it was examined.
            is_solved = not is_carried and (value is not None or ramp < 1)
            fluid = self._regime(value).fluid
            start = self.flow.layout.to_unknowns(fluid, start.coordinates)[:, None]
        if is_solved and start is not None:
            solution = Solution(self._equations(value, ramp).scaled_for(start), start)
        elif first := self._first_solution(value, ramp, start):
            (ramp, solution), self._trail = first, []
            yield from self._found((value, ramp), solution)
        else:
            yield self._dead_end(
                f"{self._name(value)}, even close to Stokes flow: {first.cause}.",
                'Check that the boundaries admit a steady flow, and try solver.preset = "direct" '
                "or higher limits on the iterations.",
                first.state,
            )
            return

        if ramp < 1:
            branch = Branch(self.newton, partial(self._equations, value), ramp, solution)
            if not (yield from self._follow(branch, 1.0, lambda share: (value, share))):
                return
            solution = branch.latest
        if value is not None:
            branch = Branch(self.newton, self._equations, value, solution)
            while self._targets and (target := self._targets[0]) is not None:
                if not (yield from self._follow(branch, target, lambda other: (other, 1.0))):
                    return

    def last(self, guess: Floats | None) -> Solved | DeadEnd:
        """Return the solution for the last target."""
        for found in self.solutions(guess):  # noqa: B007
            pass
        return found

    def _name(self, value: float | None, ramp: float = 1.0) -> str:
        name = "the steady flow" if value is None else f"{self._swept} = {value:.6g}"
        return name if ramp == 1 else f"{100 * ramp:.3g}% of the way from Stokes flow to {name}"

    def _regime(self, value: float | None) -> Regime:
        swept = {} if value is None or self._swept is None else {self._swept: value}
        regime = Regime.of(self.flow, self._values_at(swept | self.newton.controls))
        rate = self._passage * regime.typical_rate
        return regime.with_rate(rate) if rate else regime

    def _make(
        self,
        value: float | None,
        ramp: float,
        least_rate: float,
        _controls: Hashable,
        *patches: Patch,
    ) -> Equations:
        regime = self._regime(value).ramped(ramp)
        regime = regime.with_least_rate(least_rate) if least_rate else regime
        return steady(self.flow, regime, patches=patches)

    def _equations(
        self, value: float | None, ramp: float = 1.0, least_rate: float = 0.0
    ) -> Equations:
        """Return the equations, and tell the log what is being solved."""
        self._tried, self.log.place = value, self._name(value, ramp)
        return self._made(
            value, ramp, least_rate, (*self.newton.controls.values(),), *self._patches
        )

    def _first_solution(
        self, value: float | None, ramp: float, guess: Floats | None
    ) -> tuple[float, Solution] | Failure:
        """Return how far up the ramp the first solution lies, and that solution."""
        if guess is None:
            self.newton.aim(partial(self._equations, value, CREEPING))
        if self.flow.problem.needs_tightening:
            self._passage = 1.0  # since the factor is over the regime's own rate
            self._passage = passage_factor(self.newton, regime := self._regime(value))
            if (moving := self.flow.moving_mesh) and moving.is_in_air and regime.fluid.solvent:
                # Smoothed as suits its die, an extrudate would be too thin to bear its own weight.
                self._passage = min(self._passage, regime.scales.length / moving.extent)
        if guess is None:
            return self._from_rest(value)
        equations = self._equations(value, ramp)
        if suits(equations, passage_rate(self.flow, guess)):
            found = settle(self.newton, equations, guess, None)
        else:
            found = self.newton.solve(equations, [guess])
        if not found:
            self.log.line(f"From the first guess, {found.cause}. Starting from rest instead.")
            return self._from_rest(value)
        if not self.flow.part.number:
            self.log.line(numbers(self.flow, found.equations.regime, found.state, self._swept))
        return ramp, found

    def _from_rest(self, value: float | None) -> tuple[float, Solution] | Failure:
        """Return a solution as far up the ramp as can be reached from Stokes flow at once."""
        newton, flow, krylov_before = self.newton, self.flow, self.newton.linear.iterations
        regime = self._equations(value).regime
        stokes, fluid = stokes_flow(newton, regime), regime.typical_fluid
        if isinstance(stokes, Failure):
            return stokes
        self.log.line(numbers(flow, regime, stokes, self._swept))
        newton.record(1.0, krylov_before)
        if settled := self._by_shortcut(value, stokes):
            return 1.0, settled
        hardness = max(
            fluid.longest_time * passage_rate(flow, stokes) / FIRST_WEISSENBERG,
            fluid.advection * fastest_scales(flow, regime, stokes).reynolds(fluid) / FIRST_REYNOLDS,
            flow.problem.needs_tightening / LOOSE,
            flow.largest(stokes[..., flow.layout.pressures])
            * max(abs(part.pressure_coefficient or 0) for part in fluid.parts)
            / FIRST_STIFFENING,
            *(1 / field.first_share for field in flow.layout.bases if field.first_share < 1),
        )
        ramp = 1 / max(1.0, hardness)
        for _ in range(FIRST_TRIES if hardness else 1):
            guess = flow.layout.limited(stokes * flow.layout.for_modes(ramp))
            tolerance = ROUGHLY if ramp < 1 else None
            if found := released(newton, self._equations(value, ramp), [guess], tolerance):
                break
            ramp /= 5
        return (ramp, found) if found else found

    def _by_shortcut(self, value: float | None, stokes: Floats) -> Solution | None:
        """Return a fast elastic flow with no ramp, on which it would stall cell by cell."""
        equations = self._equations(value)
        if not (self._shortcut and equations.fluid.modes) or equations.fluid.materials:
            return None
        rate = thinned_rate(self.flow, equations.regime.typical_fluid, stokes)
        guess = self._shortcut(equations.fluid, value, rate) if suits(equations, rate) else None
        if guess is None:
            return None
        self.log.line("Settling from the flow of a viscosity law with the fluid's shear curve.")
        if not (found := settle(self.newton, self._equations(value), guess, None)):
            self.log.line(f"From there, {found.cause}. Starting from rest instead.")
        return found or None

    def _follow(
        self, branch: Branch, target: float, place: Callable[[float], Place]
    ) -> Generator[Solved | DeadEnd, None, bool]:
        """Yield the solutions up to a target, and return whether it was reached."""

        def name(at: float) -> str:
            return self._name(*place(at))

        def hear(at: float, found: Solution, is_on_branch: bool) -> Iterator[Solved]:
            return self._found(place(at), found, is_on_branch)

        advice = ""
        for _ in range(MOST_STALLS):
            for found in branch.towards(target):
                if found:
                    yield from hear(branch.value, found, True)
            if found:
                return True
            reached, (equations, state, *_) = branch.value, branch.latest
            (value, ramp), effort, back = place(reached), self.newton.effort, self._trail[0]
            yield Solved("stall", value, name(reached), equations, state, effort, back, ramp)
            advice = yield from past_stall(
                branch, found, self._patches, target, name, self.log, hear
            )
            if advice:
                break
            if branch.value == target:
                return True
        assert not found
        yield self._dead_end(
            f"{name(target)}. The continuation ended at {name(reached)}, beyond which "
            f"{found.cause}, however small the step.",
            advice or "It stalled again and again. Refine the mesh where the log says so.",
            branch.latest.state,
        )
        return False

    def _found(self, place: Place, found: Solution, is_on_branch: bool = True) -> Iterator[Solved]:
        """Yield a solution. If it is for the next target, finish it and strike that off."""
        (value, ramp), restart, looser = place, None, None
        found = self.newton.finished(found) if is_on_branch and ramp == 1 else found
        if is_on_branch:  # a run goes on from the solution as it is before it is finished
            position: dict[str, Any] = {"value": value, "ramp": ramp, "patches": [*self._patches]}
            position |= {"controls": dict(self.newton.controls)} if self.newton.controls else {}
            restart = Restart.of(*found[:2], position | {"passage": self._passage})
            near = [old for old in self._trail if _distance(old, restart) < STEP_BACK]
            self._trail = [*self._trail[-len(near) - 1 :][:1], *near[-3:], restart]
        if is_row := is_on_branch and ramp == 1 and value == self._targets[0]:
            del self._targets[0]
            if self.flow.problem.needs_tightening:
                found, looser = self._tightened(value, found)
            found = bounded(self.newton, found)
        yield Solved(
            "row" if is_row else "step", value, self._name(*place), found.equations, found.state,
            self.newton.effort, restart, ramp, looser=looser,
        )  # fmt: skip
        self.newton.take_effort()  # only now, or the next flow would be charged with the analyses

    def _tightened(self, value: float | None, loose: Solution) -> tuple[Solution, Solution | None]:
        """Return the flow that no longer depends on the least shear rate, and the one before it."""
        family = partial(self._equations, value, 1.0)
        found, change, looser = tightened(self.newton, family, loose, self._unchanged)
        least = found.equations.fluid.least_rate
        used = f"For {self._name(value)}, the laws are smoothed below a shear rate of {least:.3g}"
        self.log.line(f"{used}. The last lowering changed the flow by {change:.2g}.")
        if change > UNSETTLED:
            self.log.warn(
                f"{used}, which could not be lowered further. Results may be off by "
                f"{100 * change:.2g}%. Refine the mesh where the fluid yields."
            )
        return found, looser

    def _dead_end(self, cause: str, advice: str, state: Floats | None = None) -> DeadEnd:
        effort = self.newton.take_effort()
        return DeadEnd(self._tried, f"No solution was found for {cause}", advice, effort, state)


def _distance(old: Restart, new: Restart) -> float:
    """Return by what share two places on the way differ."""
    there, here = (
        at["ramp"] * (1 if at["value"] is None else at["value"])
        for at in (old.position, new.position)
    )
    return float(abs(here - there) / (abs(here) or 1))
