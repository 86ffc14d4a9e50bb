"""A steady job: from rest to its fluid, and on through the values of its sweep."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError, Stopped
from hpcsolver.fem.equations import Equations, steady
from hpcsolver.fem.geometry import Patch
from hpcsolver.fem.scales import LOOSE, Regime
from hpcsolver.fem.shear import passage_rate
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import Diverged
from hpcsolver.monitors.distortion import folding
from hpcsolver.nonlinear.bounding import bounded
from hpcsolver.nonlinear.continuation import ROUGHLY, Branch, Solution
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.nonlinear.release import released
from hpcsolver.nonlinear.survey import fastest_scales, numbers, passage_factor, stokes_flow
from hpcsolver.nonlinear.tightening import UNCHANGED, tightened
from hpcsolver.simulation.recorder import Listener, Position, Solved
from hpcsolver.simulation.stalls import Steps, past_stall

# From rest, Newton's method converges quickly up to these.
FIRST_WEISSENBERG, FIRST_REYNOLDS = 0.5, 30.0
FIRST_WARMING = 10  # the viscosity at first feels only one part in so many of the temperature
FIRST_TRIES = 4  # each five times closer to Stokes flow; if that fails, the job is at fault
UNSETTLED = 3e-3  # a change with the least shear rate that a user should hear of
MOST_STALLS = 6  # on the way to one value


class SteadyRun:
    """A *ramp* leads from isothermal Stokes flow to the job's fluid, and rises to 1 first."""

    def __init__(
        self,
        job: Job,
        newton: Newton,
        recorder: Listener,
        examine: Callable[[Solved], Solved] | None = None,
    ) -> None:
        """`examine` adds its findings to each row, and may move it to another branch."""
        self.examine = examine
        self.switched: Floats | None = None  # the latest row's state, if it was so moved
        self.job, self.newton, self.recorder, self.flow = job, newton, recorder, newton.flow
        self.value: float | None = None  # of the swept parameter, in the latest attempt
        self.reached: tuple[float | None, float, Floats] | None = None  # a value, ramp and state
        self.patches: list[Patch] = []
        self.settled = UNCHANGED  # the change with the least shear rate at which tightening ends
        self.looser: Solution | None = None  # where the latest tightening took its last step from
        self.passage = 1.0  # the fastest passage's shear rate, over that of the job's own scales
        # An inflow's profile costs time, and each solution is asked for its equations again.
        self._made = lru_cache(maxsize=3)(self._make)

    def solve(self, guess: Floats | None) -> None:
        """Solve for all values that the output directory does not hold yet."""
        targets: list[float | None] = [*self.job.sweep_values] or [None]
        del targets[: self.recorder.rows]
        if not targets:
            return
        if resumed := self.recorder.resumed():
            coordinates, position = resumed
            value, ramp = position["value"], position["ramp"]
            self.patches = [*map(tuple, position.get("patches", []))]
            state = self.flow.layout.to_unknowns(self._regime(value).fluid, coordinates)[:, None]
            self.passage, self.reached = position.get("passage", 1.0), (value, ramp, state)
            if position.get("carried"):  # from another mesh, so it is only a guess
                ramp, state = self._first_solution(value, state, ramp)
                self._record(value, ramp, state, targets)
            elif value is None and ramp == 1:  # it was stopped while this flow was examined
                self._record(
                    value, ramp, self.newton.solve(self._equations(None), [state]), targets
                )
        else:
            value = targets[0]
            ramp, state = self._first_solution(value, guess)
            self._record(value, ramp, state, targets)

        if ramp < 1:
            branch = Branch(self.newton, lambda share: self._equations(value, share), (ramp, state))
            for (ramp, state), on_course in self._follow(
                branch, 1.0, lambda r: self._name(value, r)
            ):
                self._record(value, ramp, state, targets, on_course)

        if value is not None:
            branch = Branch(self.newton, self._equations, (value, state))
            while targets and (target := targets[0]) is not None:
                if self.switched is not None:
                    branch = Branch(self.newton, self._equations, (value, self.switched))
                for (value, state), on_course in self._follow(branch, target, self._name):
                    self._record(value, 1.0, state, targets, on_course)

    def _name(self, value: float | None, ramp: float = 1.0) -> str:
        name = "the steady flow" if value is None else f"{self.job.swept} = {value:.6g}"
        return name if ramp == 1 else f"{100 * ramp:.3g}% of the way from Stokes flow to {name}"

    def _regime(self, value: float | None) -> Regime:
        swept = {} if value is None or self.job.swept is None else {self.job.swept: value}
        regime = Regime.of(self.flow, self.job.values(swept))
        return (
            regime.with_rate(self.passage * regime.typical_rate) if regime.typical_rate else regime
        )

    def _make(
        self, value: float | None, ramp: float, least_rate: float, *patches: Patch
    ) -> Equations:
        regime = self._regime(value).ramped(ramp)
        regime = regime.with_least_rate(least_rate) if least_rate else regime
        return steady(self.flow, regime, patches=patches)

    def _equations(
        self, value: float | None, ramp: float = 1.0, least_rate: float = 0.0
    ) -> Equations:
        """Return the equations, and tell the log what is being solved."""
        self.value, self.recorder.place = value, self._name(value, ramp)
        return self._made(value, ramp, least_rate, *self.patches)

    def _tightened(self, value: float | None, state: Floats) -> tuple[float, Floats]:
        """Return the least shear rate on which the flow no longer depends, and that flow."""
        family = partial(self._equations, value, 1.0)
        least, state, change, self.looser = tightened(
            self.newton, family, family(0).fluid.least_rate, state, self.settled
        )
        used = f"the laws are smoothed below a shear rate of {least:.3g}"
        self.recorder.progress.line(
            f"For {self._name(value)}, {used}. The last lowering changed the flow by {change:.2g}."
        )
        if change > UNSETTLED:
            self.recorder.warn(
                f"For {self._name(value)}, {used}, which could not be lowered further. "
                f"Results may be off by {100 * change:.2g}%. "
                "Refine the mesh where the fluid yields."
            )
        return least, state

    def _record(
        self,
        value: float | None,
        ramp: float,
        state: Floats,
        targets: list[float | None],
        on_course: bool = True,
    ) -> None:
        """Store a solution, and strike it off the targets if it is the next of them."""
        wanted = on_course and ramp == 1 and value == targets[0]
        self.reached = (value, ramp, state) if on_course else self.reached
        position: Position = {"value": value, "ramp": ramp, "patches": [*self.patches]}
        solved = Solved(value, self._equations(value, ramp), state, self.newton.take_effort())
        if self.flow.problem.needs_tightening:
            position["passage"] = self.passage
        restart = (solved, position) if on_course else None  # which is never tightened
        if wanted and self.flow.problem.needs_tightening:
            self.newton.effort = solved.effort
            least, state = self._tightened(value, state)
            solved = Solved(
                value, self._equations(value, 1.0, least), state, self.newton.take_effort()
            )
        if wanted and solved.equations.fluid.heat:
            self.newton.effort = solved.effort
            within = bounded(self.newton, solved.equations, solved.state)
            solved = Solved(value, *within, self.newton.take_effort())
        if wanted and self.examine:
            try:
                examined = self.examine(solved)
            except Stopped:
                self.recorder.record(solved, restart, row=False, frame=False)
                raise
            self.switched = None if examined.state is solved.state else examined.state
            solved, restart = examined, restart if self.switched is None else (examined, position)
        self.recorder.record(solved, restart, row=wanted, frame=wanted)
        del targets[: int(wanted)]

    def _first_solution(
        self, value: float | None, guess: Floats | None, ramp: float = 1.0
    ) -> Solution:
        if self.flow.problem.needs_tightening:
            with suppress(Diverged):  # from rest it will fail again, and say so
                self.passage = passage_factor(self.newton, self._regime(value))
        equations = self._equations(value, ramp)
        if guess is not None:
            try:
                state = self.newton.solve(equations, [guess])
                if not self.flow.part.number:
                    self.recorder.progress.line(
                        numbers(self.flow, equations.regime, state, self.job.swept)
                    )
                return ramp, state
            except Diverged as error:
                self.recorder.progress.line(
                    f"From the first guess, {error}. Starting from rest instead."
                )
        try:
            return self._from_rest(value)
        except Diverged as error:
            self.recorder.record_failure(value, self.newton.take_effort())
            raise ConvergenceError(
                f"No solution was found for {self._name(value)}, even close to Stokes flow: "
                f"{error}. Check that the boundaries admit a steady flow, and try "
                'solver.preset = "direct" or higher limits on the iterations.'
            ) from None

    def _from_rest(self, value: float | None) -> Solution:
        """Return a solution as far up the ramp as can be reached from Stokes flow at once."""
        newton, flow, krylov_before = self.newton, self.flow, self.newton.linear.iterations
        regime = self._equations(value).regime
        stokes, fluid = stokes_flow(newton, regime), regime.fluid.at_base_temperature()
        self.recorder.progress.line(numbers(flow, regime, stokes, self.job.swept))
        newton.record(1.0, krylov_before)
        hardness = max(
            fluid.longest_time * passage_rate(flow, stokes) / FIRST_WEISSENBERG,
            fluid.advection * fastest_scales(flow, regime, stokes).reynolds(fluid) / FIRST_REYNOLDS,
            flow.problem.needs_tightening / LOOSE,
            FIRST_WARMING if regime.fluid.heat else 0,
        )
        ramp, tries = 1 / max(1.0, hardness), FIRST_TRIES if hardness else 1
        while True:
            guess = flow.layout.limited(stokes * flow.layout.for_modes(ramp))
            try:
                tolerance = ROUGHLY if ramp < 1 else None
                solve = partial(released, newton) if flow.moving_mesh else newton.solve
                return ramp, solve(self._equations(value, ramp), [guess], tolerance)
            except Diverged:
                ramp, tries = ramp / 5, tries - 1
                if not tries:
                    raise

    def _stalled(self) -> None:
        """Hear that a branch has stalled, before any remedy is tried on this mesh."""

    def _follow(self, branch: Branch, target: float, name: Callable[[float], str]) -> Steps:
        """Yield the solutions up to a target, and whether a resumed run could go on from each."""
        advice = "It stalled again and again. Refine the mesh where the log says so."
        for _ in range(MOST_STALLS):
            try:
                yield from ((solution, True) for solution in branch.towards(target))
                return
            except Diverged as error:
                cause, reached = str(error), branch.value
            self._stalled()
            try:
                yield from past_stall(branch, self.patches, target, name, self.recorder)
            except Diverged as error:
                advice = folding(self.flow, branch.known[-1][1]) or str(error)
                break
            if branch.value == target:
                return
        self.recorder.record_failure(self.value, self.newton.take_effort())
        raise ConvergenceError(
            f"No solution was found for {name(target)}. The continuation ended at {name(reached)}, "
            f"beyond which {cause}, however small the step. {advice}"
        )
