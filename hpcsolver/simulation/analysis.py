"""A steady run that also asks of each flow whether it is stable, and what moves its monitors."""

from collections.abc import Callable

from hpcsolver.analyses.adapt.rounds import AdaptiveRun
from hpcsolver.analyses.refining import RefiningRun
from hpcsolver.analyses.sensitivity.table import sensitivities
from hpcsolver.analyses.stability.verdicts import StabilityRun
from hpcsolver.elements.simplex import Floats
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.planning.estimate import Plan
from hpcsolver.simulation.recorder import Findings, Recorder, Solved
from hpcsolver.simulation.steady import SteadyRun


def solve_steady(
    plan: Plan, newton: Newton, recorder: Recorder, guess: Floats | None, pause: Callable[[], None]
) -> None:
    """Solve a steady job. `pause` raises Stopped when the run must end. Collective."""
    job = plan.job
    stability = StabilityRun(job, newton.linear, recorder, pause) if job.stability else None

    def examine(solved: Solved) -> Solved:
        found, solved = Findings(), solved._replace(equations=newton.scaled(solved.equations))
        if stability:
            with newton.flow.clock("stability"):
                solved, found = stability.examine(solved)
        if job.sensitivity:
            with newton.flow.clock("sensitivity"):
                found += sensitivities(job, newton, recorder, solved)
        newton.take_effort()  # or else the next flow would be charged with all this
        return solved._replace(findings=found)

    asked = examine if stability or job.sensitivity else None
    if job.adapt:
        AdaptiveRun(plan, newton, recorder, asked).solve(guess)
    elif job.mesh.keep:
        SteadyRun(job, newton, recorder, asked).solve(guess)
    else:
        RefiningRun(plan, newton, recorder, asked).solve(guess)
    if stability:
        stability.finish()
