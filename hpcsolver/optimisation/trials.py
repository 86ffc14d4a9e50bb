"""The flows of a design's trials, on one mesh that moves with its parameters. Collective."""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from hpcsolver.analyses.sensitivity.parameters import by_parameters
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError, InputError
from hpcsolver.fem.scales import Regime
from hpcsolver.fem.shear import passage_rate
from hpcsolver.job.linearised import is_in_equations
from hpcsolver.job.reading import with_parameters
from hpcsolver.job.schema import Job
from hpcsolver.mesh.shaping.parts import kept_quality
from hpcsolver.monitors.distortion import touching
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.nonlinear.pseudo_time import settle, suits
from hpcsolver.nonlinear.solved import Log, Restart, Solved
from hpcsolver.optimisation.aims import Aims, Trial
from hpcsolver.planning.prepare import Prepared
from hpcsolver.simulation.stage import Stage
from hpcsolver.transfer.carried import carried
from hpcsolver.transfer.reshaped import Case, Shapes, on_shape

WORN, RUINED = 0.4, 0.1  # of a cell's quality: then a new mesh is due, and no flow is tried
FINER = 0.03  # than design.tolerance: the error of a flow, and of the solves for its derivatives


class Kept(NamedTuple):
    """A trial's flow."""

    job: Job
    case: Case
    state: Floats
    place: Floats


class Trials:
    """It starts from the last row of the run that left its mesh on a stage."""

    def __init__(
        self, aims: Aims, stage: Stage, last: Solved | Restart, pause: Callable[[], None]
    ) -> None:
        self._aims, self._ready, self._pause = aims, stage.ready, pause
        self._newton = Newton(stage.linear, lambda effort: pause())
        self._tolerance = FINER * aims.table.tolerance
        if isinstance(last, Restart):
            found = self._ready.sweep(self._newton, Log()).last(self._state_of(last))
            if not isinstance(found, Solved):
                raise ConvergenceError(f"{found.cause} {found.advice}")
            last = found
        self._equations, self._state = last.equations, last.state
        self._shapes = Shapes(self._ready.job, self._ready.flow)
        self._kept: dict[int, Kept] = {}  # of the last two trials, and of the last with slopes

    def unmoved(self, number: int, mesh: int) -> Trial:
        """Return the trial that the run itself has made."""
        job, case = self._ready.job, Case(self._equations, self._ready.gauge)
        parameters = {name: job.values()[name] for name in self._aims.names}
        trial = Trial(number, mesh, parameters, case.row(self._state))
        self._kept = {number: Kept(job, case, self._state, self._aims.place(trial))}
        self._base = number
        return trial

    def solve(self, number: int, mesh: int, parameters: dict[str, float]) -> Trial:
        """Return a trial, which starts from the nearest flow at hand. It may have failed."""
        flow, place = self._ready.flow, self._aims.place(Trial(number, mesh, parameters))
        try:
            job = with_parameters(self._ready.job, parameters)
            shift = self._shapes.shift(job)
            if (quality := kept_quality(flow.part, shift, flow.comm)) < RUINED:
                raise InputError("the shape would fold the mesh, or all but close a passage.")
            equations, gauge = on_shape(self._equations, job, job.values(), shift)
            guess, *others = self._guesses(place)
            found = self._newton.solve(equations, [guess, *others], self._tolerance)
            if not found and suits(equations, passage_rate(equations.flow, guess)):
                found = settle(self._newton, equations, guess, self._tolerance)
            if not found:
                raise ConvergenceError(f"{found.cause}.")
            if fault := touching(equations.flow, found.state):
                raise ConvergenceError(fault)
            case = Case(found.equations, gauge)
            trial = Trial(number, mesh, parameters, case.row(found.state), "", quality < WORN)
            if not np.isfinite(self._aims.row(trial)).all():
                raise InputError("the goal or a requirement has no value.")
        except (InputError, ConvergenceError) as error:
            return Trial(number, mesh, parameters, failure=str(error))
        self._kept = {n: self._kept[n] for n in sorted({self._base, max(self._kept)})}
        self._kept[number] = Kept(job, case, found.state, place)
        return trial

    def slopes(self, trial: Trial) -> dict[str, Floats] | str:
        """Return the derivatives of the monitors that count by each parameter, or why not."""
        aims, (job, case, state, _) = self._aims, self._flow_of(trial)
        self._base = trial.number if trial.number in self._kept else self._base
        if not aims.monitors:
            return dict.fromkeys(aims.names, np.zeros(0))
        try:
            shifts = self._shapes.slopes(job, dict(zip(aims.names, aims.high - aims.low)))
        except InputError as error:
            if trial.number == 1:
                raise InputError(f"{job.label}: design.parameters: {error}") from None
            return f"There, {error}"
        for name, shift in shifts.items():
            if not (self._ready.flow.largest(shift) or is_in_equations(job, name)):
                raise InputError(
                    f"{job.label}: design.parameters.{name}: a small change of it moves neither "
                    "the drawing nor the flow. A size of cells cannot be designed, and nor can a "
                    "count, which changes the drawing's topology. Take it out of this table."
                )
        found = by_parameters(
            job, self._ready.plan, self._newton.linear, case, state,
            {n: shifts.get(n) for n in aims.names if n in shifts or is_in_equations(job, n)},
            aims.monitors, self._pause, self._tolerance,
        )  # fmt: skip
        slopes = dict.fromkeys(aims.names, np.zeros(len(aims.monitors)))
        for name, derivatives in found.items():
            if isinstance(derivatives, str):
                return f"There is no derivative by {name}: {derivatives}."
            slopes[name] = derivatives.values
        return slopes

    def guess(self, trial: Trial) -> Callable[[Prepared], Floats]:
        """Return what carries a trial's flow to a new mesh of its shape."""
        _, case, state, _ = self._flow_of(trial)

        def carry(ready: Prepared) -> Floats:
            with closing(old := case.equations.flow):  # whose stage has closed it once already
                return carried(old, state, ready.flow.part)

        return carry

    def _guesses(self, place: Floats) -> list[Floats]:
        """Return the nearest flow, and the line through that and the next."""
        near, *others = sorted(self._kept.values(), key=lambda k: np.linalg.norm(k.place - place))
        guesses = [near.state]
        for other in others[:1]:
            way = other.place - near.place
            share = self._ready.flow.comm.bcast((place - near.place) @ way / (way @ way or 1))
            guesses.append(near.state + share * (other.state - near.state))
        return guesses

    def _flow_of(self, trial: Trial) -> Kept:
        if trial.number not in self._kept:
            self.solve(trial.number, trial.mesh, trial.parameters)
        return self._kept.get(trial.number) or [*self._kept.values()][-1]

    def _state_of(self, restart: Restart) -> Floats:
        flow = self._ready.flow
        fluid = Regime.of(flow, self._ready.job.values()).fluid
        return flow.layout.to_unknowns(fluid, restart.coordinates)[:, None]
