"""A transient job: slab after slab, from its initial state to its end."""

from hpcsolver.errors import ConvergenceError
from hpcsolver.mesh.simplex import Floats
from hpcsolver.simulation.recorder import Recorder
from hpcsolver.simulation.survey import numbers, survey
from hpcsolver.solvers.linear import Diverged
from hpcsolver.solvers.newton import Newton
from hpcsolver.solvers.stepping import SLACK, Stepper, next_multiple

FRAMES = 100  # stored in all, unless the job gives an interval


def march(newton: Newton, recorder: Recorder, initial: Floats | None) -> None:
    """Solve all slabs that the output directory does not hold yet."""
    flow = newton.flow
    time, chosen_interval = flow.job.time, flow.job.output.fields_interval
    assert time is not None
    recorder.progress.line(numbers(flow, survey(newton)))
    if resumed := recorder.resumed():
        level, position = resumed
        step = position["step"] if time.tolerance else time.step
        stepper = Stepper(newton, time, position["t"], level, min(step, time.max_step or step))
    else:
        state = flow.at_rest() if initial is None else initial
        recorder.record_start(time.start, state)
        stepper = Stepper(newton, time, time.start, state[:, -1], time.step)

    interval = chosen_interval or (time.end - time.start) / FRAMES
    next_frame = next_multiple(stepper.t, time.start, interval)
    recorder.place = f"t = {stepper.t:.6g}"
    try:
        for state in stepper.slabs(chosen_interval):
            t = stepper.t
            frame = t >= next_frame - SLACK * time.step or t == time.end
            next_frame = next_multiple(t, time.start, interval)
            recorder.place = f"t = {t:.6g}"
            position = {"t": t, "step": stepper.step}
            recorder.record(t, state, newton.take_effort(), position, row=True, frame=frame)
    except Diverged as error:
        recorder.record_failure(stepper.t + stepper.step, newton.take_effort())
        raise ConvergenceError(
            f"The slab after t = {stepper.t:.6g} failed even with a step of {stepper.step:.3g}: "
            f"{error}. Refine the mesh where the stress is steep, or lower time.min_step."
        ) from None
