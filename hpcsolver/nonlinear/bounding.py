"""Chooses how strictly a field is held within its bounds, which fem/bounds.py gives. Collective.

That term switches on at the bounds, and Newton's method finds the places where it does only a few
cells at a time. So a flow is first solved without it, and each solution that is to be kept then
gets as much of it as it needs. One whose layers the mesh resolves needs none.
"""

from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.bounds import is_beyond, widened, with_bounds
from hpcsolver.fem.operator import Operator
from hpcsolver.nonlinear.newton import NEARLY, Failure, Newton, Solution

FACTOR = 4.0  # from one strictness to the next, which about halves the overshoot
STRICTEST = 1024
MOST_FAILURES = 4


def bounded(newton: Newton, solution: Solution) -> Solution:
    """Return the solution of stricter equations, if it needs them and they have one."""

    def correction(operator: Operator, residual: Floats) -> Floats | None:
        change = newton.correction(operator, residual, NEARLY)
        return None if isinstance(change, Failure) else change

    equations = widened(solution.equations, solution.state, correction)
    found = [solution._replace(equations=equations)]
    strictness, factor, failures = 1 / FACTOR, FACTOR, 0
    while is_beyond(*found[-1][:2]) and strictness < STRICTEST and failures < MOST_FAILURES:
        stricter = with_bounds(equations, strictness=strictness * factor)
        if closer := newton.solve(stricter, [found[-1].state], NEARLY):
            found, strictness = [found[0], *found[1:][-1:], closer], strictness * factor
        else:
            factor, failures = factor**0.5, failures + 1
    for closer in found[:0:-1]:  # only the one that is kept is solved in full
        if finished := newton.solve(closer.equations, [closer.state]):
            return finished
    return found[0]
