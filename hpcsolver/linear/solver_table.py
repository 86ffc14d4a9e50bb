"""The table [solver]."""

from typing import Literal

from hpcsolver.settings.limits import MAX_RESTART
from hpcsolver.settings.table import Table, key
from hpcsolver.settings.values import Integer, Number


class Solver(Table):
    """How the equations are solved."""

    preset: Literal[
        "auto", "direct", "asm-ilut", "split", "multigrid", "split-multigrid", "reused-lu"
    ] = key("The linear solver. `auto` takes the fastest that fits in memory.", "auto")
    subdomains: Integer | None = key(
        "`asm-ilut`: Schwarz subdomains in all, whatever the number of ranks.", None, at_least=1
    )
    restart: Integer = key(
        "FGMRES iterations between restarts.", 200, at_least=1, at_most=MAX_RESTART
    )
    fill: Integer = key("ILUT: the most entries kept in a row of L, and of U.", 200, at_least=1)
    drop_tolerance: Number = key(
        "ILUT: relatively smaller entries are dropped.", 1e-4, at_least=0, below=1
    )
    tolerance: Number = key(
        "Newton's method stops when every field's estimated relative error is below this.",
        1e-8,
        above=0,
        below=1,
    )
    max_newton_iterations: Integer = key("A solve that needs more has failed.", 15, at_least=1)
    max_linear_iterations: Integer = key("The limit for each Newton step.", 2000, at_least=1)
    memory_mib: Number | None = key("The memory that all ranks together may use.", None, above=0)
