"""A transient job: slab after slab, from its initial state to its end."""

from hpcsolver.analyses.remeshing import Remeshing
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError
from hpcsolver.fem.scales import Regime
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import Diverged
from hpcsolver.monitors.distortion import folding
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.nonlinear.stepping import Stepper, next_multiple, rates_of_change
from hpcsolver.nonlinear.survey import numbers, survey
from hpcsolver.simulation.recorder import Recorder, Solved

LEAST_RATE = 1e-4  # of the fastest passage's. It must not change from slab to slab
FRAMES = 100  # stored in all, unless the job gives an interval


def march(job: Job, newton: Newton, recorder: Recorder, initial: Floats | None) -> None:
    """Solve all slabs that the output directory does not hold yet."""
    flow = newton.flow
    time, chosen_interval = job.time, job.output.fields_interval
    assert time is not None
    regime, stokes = survey(newton, Regime.of(flow, job.values()))
    if flow.part.number == 0:
        recorder.progress.line(numbers(flow, regime, stokes, None))
    if flow.problem.needs_tightening:
        regime = regime.with_least_rate(LEAST_RATE * regime.typical_rate)
        least = regime.fluid.least_rate
        recorder.progress.line(f"The laws are smoothed below a shear rate of {least:.3g}.")
    if resumed := recorder.resumed():
        coordinates, position = resumed
        level = flow.layout.to_unknowns(regime.fluid, coordinates)
        step = position["step"] if time.tolerance else time.step
        t, step = position["t"], min(step, time.max_step or step)
    else:
        state = flow.at_rest() if initial is None else initial
        recorder.record_start(time.start, regime.fluid, state)
        t, step, level = time.start, time.step, state[:, -1]

    def warn(text: str) -> None:
        if text not in recorder.warnings:
            recorder.warn(text)

    stepper = Stepper(newton, regime, time, (t, level), step, warn)

    interval = chosen_interval or (time.end - time.start) / FRAMES
    next_frame = next_multiple(stepper.t, time.start, interval)
    recorder.place = f"t = {stepper.t:.6g}"
    remeshing = Remeshing(job, recorder)
    if resumed and flow.moving_mesh and stepper.t < time.end:
        stepper.foresee(rates := recorder.resumed_rates())
        remeshing.check(regime.fluid, level[:, None], rates, position)  # a new mesh may be due
    try:
        for equations, state in stepper.slabs(chosen_interval):
            t = stepper.t
            due, next_frame = next_frame, next_multiple(t, time.start, interval)
            frame = next_frame > due or t == time.end
            recorder.place = f"t = {t:.6g}"
            position = {"t": t, "step": stepper.step}
            solved = Solved(t, equations, state, newton.take_effort())
            recorder.record(solved, (solved, position), row=True, frame=frame)
            if flow.moving_mesh and t < time.end:
                remeshing.check(regime.fluid, state, rates_of_change(equations, state), position)
    except Diverged as error:
        recorder.record_failure(stepper.t + stepper.step, newton.take_effort())
        advice = "Refine the mesh where the stress is steep, or lower time.min_step."
        raise ConvergenceError(
            f"The slab after t = {stepper.t:.6g} failed even with a step of {stepper.step:.3g}: "
            f"{error}. {folding(flow, stepper.known[-1][1][:, None]) or advice}"
        ) from None
