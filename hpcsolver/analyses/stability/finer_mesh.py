"""Tells true modes from false ones, by finding them again with every edge halved. Collective."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from hpcsolver.analyses.analysis import Run
from hpcsolver.analyses.meshes import Meshes
from hpcsolver.analyses.stability.disturbances import Disturbances, plan_for_waves
from hpcsolver.errors import ConvergenceError, InputError
from hpcsolver.fem.flow import Flow
from hpcsolver.job.reading import override
from hpcsolver.linearised.arnoldi import Pencil, Shape
from hpcsolver.linearised.band import Spectrum, oscillates
from hpcsolver.linearised.modes import DRIFT, Mode, judged, likeness
from hpcsolver.linearised.search import fastest_rate, near, search, widened
from hpcsolver.linearised.standing import set_free
from hpcsolver.nonlinear.newton import Failure, Newton
from hpcsolver.nonlinear.solved import DeadEnd, Log, Solved
from hpcsolver.planning.prepare import prepared
from hpcsolver.transfer.carried import carried

STAYS = 0.25  # the most that a true eigenvalue moves, relative to the larger of |σ| and 1/λ or U/L
ALIKE = 0.9  # the least likeness of its two modes
SAME_FLOW = 0.995  # and that of the two steady flows, which could lie on different branches


class _Aside(Log):
    """Passes on only the warnings of the flow on the finer mesh."""

    def __init__(self, log: Log) -> None:
        self._log = log

    def warn(self, text: str) -> None:
        self._log.warn(f"On the finer mesh that checks the modes: {text[0].lower()}{text[1:]}")


def confirmed(
    run: Run, solved: Solved, modes: Sequence[Mode], of_modes: Flow, is_crowded: bool
) -> list[Mode] | Failure:
    """Return some modes of one wavenumber, judged anew, given the flow whose layout they have."""
    job, flow, cost = run.ready.job, run.ready.flow, run.ready.plan.cost
    changes: dict[str, object] = {"mesh.refine": job.mesh.refine + 1}
    if job.swept:
        changes[f"sweep.{job.swept}"] = [solved.value]
    try:
        changes |= {
            f"parameters.{name}": solved.equations.regime.values[name] for name in job.control
        }
        job = replace(override(job, changes), initial=None)
        if flow.part.number:  # the run has left the mesh that the job describes
            finer = (meshes := Meshes(run)).beside(job, meshes.halved())
        else:
            finer = prepared(job, cost, flow.comm, flow.clock)
        with finer as ready:
            plan = plan_for_waves(ready.plan) if modes[0].wavenumber else ready.plan
            if not plan.fits(plan.method):
                return Failure("it does not fit in the memory")
            with closing(ready.plan.solver(ready.flow, prefix="finer_")) as linear:
                aside = run._replace(ready=ready, linear=linear, log=_Aside(run.log))
                return _found_again(aside, solved, modes, of_modes, is_crowded)
    except (ConvergenceError, InputError) as error:
        return Failure(str(error).rstrip("."))


def _found_again(
    run: Run, coarse: Solved, modes: Sequence[Mode], of_modes: Flow, is_crowded: bool
) -> list[Mode] | Failure:
    """Solve for the flow and its modes, given a run on the finer mesh."""
    flow, fine, settings = coarse.equations.flow, run.ready.flow, run.ready.job.stability
    assert settings is not None
    is_crowded &= any(oscillates(mode.value) for mode in modes)
    fluid, scales = coarse.equations.regime.typical_fluid, coarse.equations.regime.scales
    passing = scales.speed / scales.length
    own_rate = min(1 / fluid.longest_time, 10 * passing or np.inf) if fluid.modes else passing
    guess, *shapes = (
        carried(own, np.ascontiguousarray(shape, complex).view(float), fine.part).view(complex)
        for own, shape in ((flow, coarse.state), *((of_modes, mode.shape) for mode in modes))
    )
    newton = Newton(run.linear, lambda _: run.pause())
    if isinstance(solved := run.ready.sweep(newton, run.log).last(guess.real.copy()), DeadEnd):
        return Failure(f"{solved.cause} {solved.advice}".rstrip("."))
    equations, state = set_free(solved.equations, solved.state)
    speeds, count, most = flow.layout.velocity, len(modes) + 2, settings.max_solves
    moves = fine.largest(state[..., speeds]) > 1e-6 * scales.speed
    if moves and likeness(fine, guess, [state + 0j], speeds) < SAME_FLOW:
        return Failure("the steady flow on it is another one")
    known = [(mode.value, shape) for mode, shape in zip(modes, shapes, strict=True)]
    with (
        closing(Disturbances(run)) as disturbances,
        closing(disturbances.pencil(equations, state, modes[0].wavenumber)) as pencil,
    ):
        if settings.finer_mesh == "always" and not is_crowded and not settings.near:
            found = search(pencil, 2 * count, widened(settings.frequency), most)
        else:
            found = near(pencil, known, count, own_rate / 2, most, is_crowded)
        if found.doubt:
            return Failure(found.doubt)
        return _matched(pencil, modes, shapes, found, own_rate)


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
