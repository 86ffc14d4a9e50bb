"""A transient job: slab after slab, from its initial state to its end."""

from collections.abc import Iterator

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.numbers import numbers
from hpcsolver.fem.scales import Regime
from hpcsolver.job.schema import Job
from hpcsolver.monitors.distortion import collision
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.nonlinear.solved import DeadEnd, Restart, Solved
from hpcsolver.nonlinear.stepping import Stepper, next_multiple
from hpcsolver.nonlinear.survey import survey
from hpcsolver.simulation.recorder import Recorder
from hpcsolver.transfer.initial import initial_ages

LEAST_RATE = 1e-4  # of the fastest passage's. It must not change from slab to slab
FRAMES = 100  # stored in all, unless the job gives an interval


def march(
    job: Job, newton: Newton, recorder: Recorder, start: Restart | Floats | None
) -> Iterator[Solved | DeadEnd]:
    """Yield each slab, given where an earlier run left off, an initial state, or neither."""
    flow = newton.flow
    time, chosen_interval = job.time, job.output.fields_interval
    assert time is not None
    regime, stokes = survey(newton, Regime.of(flow, job.values()))
    if flow.part.number == 0:
        recorder.line(numbers(flow, regime, stokes, None))
    if flow.problem.needs_tightening:
        regime = regime.with_least_rate(LEAST_RATE * regime.typical_rate)
        least = regime.fluid.least_rate
        recorder.line(f"The laws are smoothed below a shear rate of {least:.3g}.")
    if isinstance(start, Restart):
        coordinates, position, rates, ages = start
        level = flow.layout.to_unknowns(regime.fluid, coordinates)
        step = position["step"] if time.tolerance else time.step
        t, step = position["t"], min(step, time.max_step or step)
    else:
        state = flow.at_rest() if start is None else start
        ages = initial_ages(flow, job, recorder.gauge.ages_needed) if job.age else None
        recorder.record_start(time.start, regime.fluid, state, ages)
        t, step, level, rates = time.start, time.step, state[:, -1], None

    stepper = Stepper(newton, regime, time, (t, level), step, recorder.warn)
    if rates is not None:
        stepper.foresee(rates)
    interval = chosen_interval or (time.end - time.start) / FRAMES
    next_frame = next_multiple(stepper.t, time.start, interval)
    recorder.place = f"t = {stepper.t:.6g}"
    while stepper.t < time.end:
        if not (slab := stepper.advance(chosen_interval)):
            yield DeadEnd(
                stepper.t + stepper.step,
                f"The slab after t = {stepper.t:.6g} failed even with a step of "
                f"{stepper.step:.3g}: {slab.cause}.",
                collision(flow, state := stepper.known[-1][1][:, None], stepper.step)
                or "Refine the mesh where the stress is steep, or lower time.min_step.",
                newton.take_effort(),
                state,
            )
            return
        t, equations, state = stepper.t, slab.equations, slab.state
        due, next_frame = next_frame, next_multiple(t, time.start, interval)
        recorder.place = f"t = {t:.6g}"
        if ages is not None:
            with flow.clock("monitors"):
                ages = recorder.gauge.age.after(equations, state, ages)
        controls = {"controls": dict(newton.controls)} if newton.controls else {}
        restart = Restart.of(equations, state, {"t": t, "step": stepper.step} | controls)._replace(
            ages=ages
        )
        yield Solved(
            "row", t, recorder.place, equations, state, newton.take_effort(), restart,
            is_frame=next_frame > due or t == time.end,
        )  # fmt: skip
