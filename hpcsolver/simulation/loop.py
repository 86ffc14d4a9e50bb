"""The one loop of a run on a mesh: solve, let the analyses look, and record. Collective."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from hpcsolver.analyses.analysis import Analysis, Findings
from hpcsolver.errors import Stopped
from hpcsolver.monitors.distortion import curling, folding, touching
from hpcsolver.nonlinear.solved import DeadEnd, Restart, Solved
from hpcsolver.simulation.recorder import Recorder

Solver = Callable[[Restart | None], Iterator[Solved | DeadEnd]]  # for the rows that are lacking


def solve_on_mesh(solver: Solver, analyses: Sequence[Analysis], recorder: Recorder) -> Findings:
    """Solve to the end, or until an analysis wishes for another mesh. Return that or a failure."""
    start = recorder.resumed()
    recorder.note(found := _ask(analyses, lambda a: a.resumed(start) if start else a.starting()))
    solutions = solver(start)
    while not (found.wish or found.failure) and (solved := next(solutions, None)):
        if isinstance(solved, DeadEnd):
            recorder.record_failure(solved)
            folded = solved.state is not None and folding(recorder.flow, solved.state)
            found = Findings(
                failure=f"{solved.cause} {folded or solved.advice}{curling(recorder.flow)}"
            )
        elif fault := touching(recorder.flow, solved.state):
            found = Findings(failure=f"For {solved.place}, {fault}")
        else:
            solved, found = _examined(solved, analyses, recorder)
            if found.instead is not None:
                solutions = solver(solved.restart)
    if found.wish:
        return found
    has_failed = bool(found.failure)
    recorder.note(last := _ask(analyses, lambda analysis: analysis.finished(has_failed)))
    return found + last


def _examined(
    solved: Solved, analyses: Sequence[Analysis], recorder: Recorder
) -> tuple[Solved, Findings]:
    """Return a solution as it is recorded, and what the analyses have found."""
    found, is_steady, own = Findings(), not solved.equations.step_rate, solved
    if solved.kind == "stall":
        if not (found := _ask(analyses, lambda analysis: analysis.stalled(solved))).wish:
            return solved, Findings()
        solved = replace(solved, restart=None)
    try:
        for analysis in analyses if solved.kind == "row" else ():
            with recorder.flow.clock(analysis.phase):
                found += (new := analysis.examine(solved))
            if new.wish and is_steady:  # the others will see the row again
                solved, found = replace(solved, kind="step", restart=None), new
                break
            if new.instead is not None and solved.restart:
                restart = Restart.of(solved.equations, new.instead, solved.restart.position)
                solved = replace(solved, state=new.instead, restart=restart)
    except Stopped:
        if is_steady:  # a resumed run then has only to examine it again
            recorder.record(replace(own, kind="step"), Findings())
        raise
    recorder.record(solved, found)
    return solved, found


def _ask(analyses: Sequence[Analysis], question: Callable[[Analysis], Findings]) -> Findings:
    """Return the findings of all of them, or of those up to the first with a wish."""
    found = Findings()
    for analysis in analyses:
        with analysis.flow.clock(analysis.phase):
            if (found := found + question(analysis)).wish:
                break
    return found
