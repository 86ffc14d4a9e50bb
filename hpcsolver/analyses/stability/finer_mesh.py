"""Tells true modes from false ones, by finding them again with every edge halved. Collective."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from hpcsolver.analyses.meshes import Meshes
from hpcsolver.errors import ConvergenceError, InputError
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.job.reading import override
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import Diverged
from hpcsolver.linearised.arnoldi import Pencil, Shape
from hpcsolver.linearised.band import Spectrum, oscillates
from hpcsolver.linearised.modes import DRIFT, Mode, judged, likeness
from hpcsolver.linearised.search import fastest_rate, near, search, widened
from hpcsolver.linearised.standing import set_free
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.planning.prepare import Prepared, prepared
from hpcsolver.simulation.new_mesh import carried_over
from hpcsolver.simulation.progress import Progress
from hpcsolver.simulation.recorder import Listener, Recorder, Restart, Solved
from hpcsolver.simulation.steady import SteadyRun

STAYS = 0.25  # the most that a true eigenvalue moves, relative to the larger of |σ| and 1/λ or U/L
ALIKE = 0.9  # the least likeness of its two modes
SAME_FLOW = 0.995  # and that of the two steady flows, which could lie on different branches


class _Last(Listener):
    """Keeps the flow on the finer mesh, and passes on its warnings."""

    solved: Solved

    def __init__(self, recorder: Recorder) -> None:
        super().__init__(Progress())
        self.recorder = recorder

    def warn(self, text: str) -> None:
        self.recorder.warn(f"On the finer mesh that checks the modes: {text[0].lower()}{text[1:]}")

    def record(self, solved: Solved, restart: Restart | None, row: bool, frame: bool) -> None:
        self.solved = solved


def confirmed(
    job: Job,
    recorder: Recorder,
    solved: Solved,
    modes: Sequence[Mode],
    is_crowded: bool,
    pause: Callable[[], None],
) -> list[Mode]:
    """Return the modes, judged anew. Raise Diverged, with the cause, if that cannot be done."""
    flow, settings = solved.equations.flow, job.stability
    assert settings is not None
    is_crowded &= any(oscillates(mode.value) for mode in modes)
    changes: dict[str, object] = {"mesh.refine": job.mesh.refine + 1}
    if job.swept:
        changes[f"sweep.{job.swept}"] = [solved.value]
    fluid = solved.equations.fluid.at_base_temperature()
    scales = solved.equations.regime.scales
    passing = scales.speed / scales.length
    own_rate = min(1 / fluid.longest_time, 10 * passing or np.inf) if fluid.modes else passing
    try:
        job = replace(override(job, changes), initial=None)
        with _halved(job, recorder) as ready:
            fine = ready.flow
            if not ready.plan.fits(ready.plan.method):
                raise Diverged("it does not fit in the memory")
            with closing(ready.plan.solver(fine, prefix="finer_")) as linear:
                newton, last = Newton(linear, lambda _: pause()), _Last(recorder)
                guess = _carried(flow, solved.state + 0j, fine)
                SteadyRun(job, newton, last).solve(guess.real.copy())
                equations, state = set_free(newton.scaled(last.solved.equations), last.solved.state)
                speeds, count = flow.layout.velocity, len(modes) + 2
                moves = fine.largest(state[..., speeds]) > 1e-6 * scales.speed
                if moves and likeness(fine, guess, [state + 0j], speeds) < SAME_FLOW:
                    raise Diverged("the steady flow on it is another one")
                known = [(mode.value, _carried(flow, mode.shape, fine)) for mode in modes]
                with closing(Pencil(linear, equations, state, pause)) as pencil:
                    most = settings.max_solves
                    if settings.finer_mesh == "always" and not is_crowded and not settings.near:
                        found = search(pencil, 2 * count, widened(settings.frequency), most)
                    else:
                        found = near(pencil, known, count, own_rate / 2, most, is_crowded)
                    if found.doubt:
                        raise Diverged(found.doubt)
                    return _matched(pencil, modes, [shape for _, shape in known], found, own_rate)
    except (ConvergenceError, InputError) as error:
        raise Diverged(str(error).rstrip(".")) from None


@contextmanager
def _halved(job: Job, recorder: Recorder) -> Iterator[Prepared]:
    """Give the finer job on the run's present mesh with halved edges."""
    flow = recorder.flow
    if flow.part.number:  # the run has left the mesh that the job describes
        with Meshes(job, flow, recorder).halved() as (_, ready):
            yield ready
    else:
        with prepared(job, flow.comm, flow.clock) as ready:
            yield ready


def _matched(
    pencil: Pencil, modes: Sequence[Mode], shapes: Sequence[Shape], found: Spectrum, own_rate: float
) -> list[Mode]:
    """A mode is false if it is gone, unless some other new one may grow in its place."""
    fine, rate, matched, claimed = pencil.flow, fastest_rate(pencil), [], set()
    for mode, shape in zip(modes, shapes, strict=True):
        size = max(abs(mode.value), own_rate) + 1e-8 * rate
        close = [
            (estimate, x)
            for estimate, x in found.modes
            if abs(estimate.value - mode.value) <= STAYS * size
            and abs(estimate.value.imag - mode.value.imag)
            <= DRIFT * max(abs(mode.value), size / 10)
        ]
        if likeness(fine, shape, [x for _, x in close], mode.lead) > ALIKE:
            shares = [likeness(fine, shape, [x], mode.lead) for _, x in close]
            twin = judged(pencil, *close[np.argmax(shares)], rate)
            is_sure = _agree(mode, twin)
            kind = "true" if is_sure else mode.kind
            mode = replace(mode, kind=kind, moved=twin.value, is_sure=is_sure)
            claimed |= {e.value for (e, _), share in zip(close, shares) if share > 0.3}
        matched.append(mode)
    others_grow = any(e.value.real > 0 and e.value not in claimed for e, _ in found.modes)

    def without_match(mode: Mode) -> Mode:
        # One that decays may only lie beneath those that were sought, and one in a crowd beyond.
        if not mode.grows or others_grow or found.is_crowded:
            return replace(mode, kind="undecided")
        return replace(mode, kind="false", is_sure=True)

    return [without_match(mode) if mode.moved is None else mode for mode in matched]


def _agree(coarse: Mode, fine: Mode) -> bool:
    """Whether still finer meshes, which add twice this change in all, would keep the sign.

    A growth rate that is due to the mesh alone halves with it, so once the change is no margin.
    """
    change = fine.value - coarse.value
    if not coarse.grows and not fine.grows and coarse.is_sure and fine.is_sure:
        return True
    limit = (fine.value + 2 * change).real
    is_clear = fine.is_sure or abs(change) < abs(fine.value.real)
    return is_clear and coarse.grows == fine.grows == (limit > 0)


def _carried(coarse: Flow, shape: Shape, fine: Flow) -> Shape:
    real, imaginary = (
        nodal.by_site(fine, carried_over(coarse, part[:, 0].copy(), fine.part))[:, None]
        for part in (shape.real, shape.imag)
    )
    return np.asarray(real + 1j * imaginary)
