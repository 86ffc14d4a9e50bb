"""A steady job: from rest to its fluid, and on through the values of its sweep."""

from collections.abc import Callable, Iterator

from hpcsolver.errors import ConvergenceError
from hpcsolver.mesh.simplex import Floats
from hpcsolver.simulation.recorder import Listener
from hpcsolver.solvers.arclength import round_turning_points
from hpcsolver.solvers.continuation import ROUGHLY, Branch, Solution
from hpcsolver.solvers.linear import Diverged
from hpcsolver.solvers.newton import Newton

# From rest, Newton's method converges quickly up to these.
FIRST_WEISSENBERG, FIRST_REYNOLDS = 0.03, 30.0
FIRST_TRIES = 4


class SteadyRun:
    """A *ramp* multiplies every relaxation time and the density, and rises to 1 first."""

    def __init__(self, newton: Newton, recorder: Listener) -> None:
        self.newton, self.recorder, self.flow = newton, recorder, newton.flow
        self.job = self.flow.job
        self.value: float | None = None  # of the swept parameter, in the equations now chosen

    def solve(self, guess: Floats | None) -> None:
        """Solve for all values that the output directory does not hold yet."""
        targets: list[float | None] = [*self.job.sweep_values] or [None]
        del targets[: self.recorder.rows]
        if not targets:
            return
        if resumed := self.recorder.resumed():
            value, ramp, state = resumed[1]["value"], resumed[1]["ramp"], resumed[0][:, None]
        else:
            value = targets[0]
            ramp, state = self._first_solution(value, guess)
            self._record(value, ramp, state, targets)

        if ramp < 1:
            branch = Branch(self.newton, lambda share: self._choose(value, share), (ramp, state))
            branch.step = 2 * ramp
            for (ramp, state), on_course in self._follow(
                branch, 1.0, lambda r: self._name(value, r)
            ):
                self._record(value, ramp, state, targets, on_course)

        if value is not None:
            branch = Branch(self.newton, self._choose, (value, state))
            while targets and (target := targets[0]) is not None:
                for (value, state), on_course in self._follow(branch, target, self._name):
                    self._record(value, 1.0, state, targets, on_course)

    def _name(self, value: float | None, ramp: float = 1.0) -> str:
        name = "the steady flow" if value is None else f"{self.job.swept} = {value:.6g}"
        return name if ramp == 1 else f"{100 * ramp:.3g}% of the way from Stokes flow to {name}"

    def _choose(self, value: float | None, ramp: float = 1.0) -> None:
        swept = {} if value is None or self.job.swept is None else {self.job.swept: value}
        self.flow.set_steady(self.job.values(swept), ramp)
        self.value, self.recorder.place = value, self._name(value, ramp)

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
        position = {"value": value, "ramp": ramp} if on_course else None
        self.recorder.record(value, state, self.newton.take_effort(), position, wanted, wanted)
        del targets[: int(wanted)]

    def _first_solution(self, value: float | None, guess: Floats | None) -> Solution:
        flow = self.flow
        self._choose(value)
        if guess is not None:
            try:
                return 1.0, self.newton.solve([guess])
            except Diverged as error:
                self.recorder.progress.line(
                    f"From the first guess, {error}. Starting from rest instead."
                )
        reynolds = flow.scales.reynolds(flow.fluid) * flow.fluid.advection
        hardness = max(
            flow.scales.weissenberg(flow.fluid) / FIRST_WEISSENBERG, reynolds / FIRST_REYNOLDS
        )
        ramp, cause = 1 / max(1.0, hardness), ""
        for _ in range(FIRST_TRIES if hardness else 1):
            self._choose(value, ramp)
            try:
                return ramp, self.newton.solve([flow.at_rest()], ROUGHLY if ramp < 1 else None)
            except Diverged as error:
                ramp, cause = ramp / 5, str(error)
        self.recorder.record_failure(value, self.newton.take_effort())
        raise ConvergenceError(
            f"No solution was found for {self._name(value)}, even close to Stokes flow: {cause}. "
            'Check that the boundaries admit a steady flow, and try solver.preset = "direct" or '
            "higher limits on the iterations."
        )

    def _follow(
        self, branch: Branch, target: float, name: Callable[[float], str]
    ) -> Iterator[tuple[Solution, bool]]:
        """Yield the solutions up to a target, and whether a resumed run could go on from each."""
        stuck = None
        while True:
            try:
                yield from ((solution, True) for solution in branch.towards(target))
                return
            except Diverged as error:
                cause = f"{error}, however small the step"
            if len(branch.known) == 1 or branch.value == stuck:
                break
            stuck = reached = branch.value
            self.recorder.progress.line(f"Stuck at {name(stuck)}. Going on by arclength.")
            try:
                for reached, state in round_turning_points(branch, target):
                    self.recorder.place = name(reached)
                    yield (reached, state), False
            except Diverged as error:
                turned = (reached - stuck) * (target - stuck) < 0
                course = "turns back there, and was" if turned else "was then"
                cause += f". The branch {course} followed by arclength to {name(reached)}: {error}"
                break
        self.recorder.record_failure(self.value, self.newton.take_effort())
        raise ConvergenceError(
            f"No solution was found for {name(target)}. The continuation ended at "
            f"{name(branch.value)}, beyond which {cause}. Refine the mesh where the stress is "
            "steep, use [time] if the flow may have no steady state, or relax the limits and the "
            "tolerance in [solver]."
        )
