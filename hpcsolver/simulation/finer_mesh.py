"""Tells true modes from false ones, by finding them again with every edge halved. Collective."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from hpcsolver.errors import ConvergenceError, InputError
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.job.reading import override
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import Diverged
from hpcsolver.linearised.arnoldi import Pencil, Shape
from hpcsolver.linearised.modes import Mode, likeness
from hpcsolver.linearised.search import Spectrum, near, search
from hpcsolver.linearised.standing import set_free
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.simulation.new_mesh import carried_over
from hpcsolver.simulation.prepare import prepared
from hpcsolver.simulation.progress import Progress
from hpcsolver.simulation.recorder import Listener, Restart, Solved
from hpcsolver.simulation.steady import SteadyRun

STAYS = 0.25  # the most that a true eigenvalue moves, relative to the larger of |σ| and 1/λ or U/L
ALIKE = 0.9  # the least likeness of its two modes
SAME_FLOW = 0.995  # and that of the two steady flows, which could lie on different branches


class _Last(Listener):
    solved: Solved

    def record(self, solved: Solved, restart: Restart | None, row: bool, frame: bool) -> None:
        self.solved = solved


def confirmed(
    job: Job, solved: Solved, modes: Sequence[Mode], pause: Callable[[], None]
) -> list[Mode]:
    """Return the modes, judged anew. Raise Diverged, with the cause, if that cannot be done."""
    flow, settings = solved.equations.flow, job.stability
    assert settings is not None
    changes: dict[str, object] = {"mesh.refine": job.mesh.refine + 1}
    if job.swept:
        changes[f"sweep.{job.swept}"] = [solved.value]
    fluid = solved.equations.fluid.at_base_temperature()
    scales = solved.equations.regime.scales
    passing = scales.speed / scales.length
    own_rate = min(1 / fluid.longest_time, 10 * passing or np.inf) if fluid.modes else passing
    try:
        job = replace(override(job, changes), initial=None)
        with prepared(job, flow.comm, flow.clock) as ready:
            fine = ready.flow
            if not ready.plan.fits(ready.plan.method):
                raise Diverged("it does not fit in the memory")
            with closing(ready.plan.solver(fine, prefix="finer_")) as linear:
                newton, last = Newton(linear, lambda _: pause()), _Last(Progress())
                guess = _carried(flow, solved.state + 0j, fine)
                SteadyRun(job, newton, last).solve(guess.real.copy())
                equations, state = set_free(newton.scaled(last.solved.equations), last.solved.state)
                speeds, count = flow.layout.velocity, len(modes) + 2
                moves = fine.largest(state[..., speeds]) > 1e-6 * scales.speed
                if moves and likeness(fine, guess, [state + 0j], speeds) < SAME_FLOW:
                    raise Diverged("the steady flow on it is another one")
                known = [(mode.value, _carried(flow, mode.shape, fine)) for mode in modes]
                with closing(Pencil(linear, equations, state, pause)) as pencil:
                    if settings.finer_mesh == "always":
                        found = search(pencil, 2 * count, settings.frequency, settings.max_solves)
                    else:
                        found = near(pencil, known, count, own_rate / 2, settings.max_solves)
            if found.doubt:
                raise Diverged(found.doubt)
            return _matched(fine, modes, [shape for _, shape in known], found, own_rate)
    except (ConvergenceError, InputError) as error:
        raise Diverged(str(error).rstrip(".")) from None


def _matched(
    fine: Flow, modes: Sequence[Mode], shapes: Sequence[Shape], found: Spectrum, own_rate: float
) -> list[Mode]:
    """A mode is false if it is gone, unless some other new one grows in its place."""
    judged, claimed = [], set()
    for mode, shape in zip(modes, shapes, strict=True):
        reach = STAYS * max(abs(mode.value), own_rate) + 1e-9 * found.frequencies[1]
        close = [(e.value, x) for e, x in found.modes if abs(e.value - mode.value) <= reach]
        if likeness(fine, shape, [x for _, x in close], mode.lead) > ALIKE:
            shares = [likeness(fine, shape, [x], mode.lead) for _, x in close]
            mode = replace(mode, kind="true", moved=close[np.argmax(shares)][0])
            claimed |= {value for (value, _), share in zip(close, shares) if share > 0.3}
        judged.append(mode)
    others_grow = any(e.value.real > 0 and e.value not in claimed for e, _ in found.modes)

    def without_match(mode: Mode) -> Mode:
        if not mode.grows:  # it may only lie beneath those that were sought
            return mode if mode.kind == "false" else replace(mode, kind="undecided")
        return replace(mode, kind="undecided" if others_grow else "false")

    return [without_match(mode) if mode.moved is None else mode for mode in judged]


def _carried(coarse: Flow, shape: Shape, fine: Flow) -> Shape:
    real, imaginary = (
        nodal.by_site(fine, carried_over(coarse, part[:, 0].copy(), fine.part))[:, None]
        for part in (shape.real, shape.imag)
    )
    return np.asarray(real + 1j * imaginary)
