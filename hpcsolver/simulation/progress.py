"""What a run prints: a live table on a terminal, and plain lines, flushed at once, in a log."""

import os
import sys
from collections import deque
from collections.abc import Mapping

from hpcsolver.nonlinear.newton import Effort
from hpcsolver.runtime.installation import launch
from hpcsolver.runtime.parallel import Comm

VISIBLE_ROWS = 20


def _newton_step(place: str, effort: Effort) -> str:
    return (
        f"{place}: Newton step {len(effort.errors)}, error {effort.errors[-1]:.1e}, "
        f"{effort.krylov_iterations[-1]} linear iterations"
    )


class Progress:
    """Plain lines, for a file or a pipe. On all ranks but the first it is silent."""

    def __init__(self, each_iteration: bool, is_silent: bool = False) -> None:
        self.each_iteration, self.is_silent = each_iteration, is_silent

    def line(self, text: str) -> None:
        """Print a line that stays."""
        if self.is_silent:
            return
        try:
            print(text, flush=True)
        except UnicodeEncodeError:
            print(text.encode("ascii", "backslashreplace").decode(), flush=True)
        except OSError:  # a closed pipe or a full log is no reason to lose the run
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def iteration(self, place: str, effort: Effort) -> None:
        if self.each_iteration:
            self.line(f"  {_newton_step(place, effort)}")

    def solved(
        self, place: str, monitors: Mapping[str, float], effort: Effort, took: float
    ) -> None:
        """Show a solution. One with no monitors was only a step on the way."""
        values = "".join(f"{name} = {value:.9g}  " for name, value in monitors.items())
        work = f"{len(effort.errors)} Newton, {sum(effort.krylov_iterations)} linear"
        self.line(f"{place}:  {values}({work}, {took:.2f} s)")

    def close(self) -> None:
        """Give the terminal back."""


class Terminal(Progress):
    """The latest rows of results, and below them what is being solved."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live

        self.console = Console(markup=False, highlight=False, emoji=False)
        self.live = Live(console=self.console, auto_refresh=False, redirect_stderr=False)
        self.names: list[str] = []
        self.rows: deque[list[str]] = deque(maxlen=VISIBLE_ROWS)

    def line(self, text: str) -> None:
        self.console.print(text, soft_wrap=True)

    def iteration(self, place: str, effort: Effort) -> None:
        self._draw(_newton_step(place, effort))

    def solved(
        self, place: str, monitors: Mapping[str, float], effort: Effort, took: float
    ) -> None:
        if monitors or not self.names:
            self.names = list(monitors)
            work = [str(len(effort.errors)), str(sum(effort.krylov_iterations)), f"{took:.2f}"]
            if self.rows and len(self.rows[0]) != 4 + len(monitors):
                self.rows.clear()
            self.rows.append([place, *(f"{value:.9g}" for value in monitors.values()), *work])

    def close(self) -> None:
        if self.live.is_started:
            self._draw("")
            self.live.stop()

    def _draw(self, status: str) -> None:
        from rich import box
        from rich.console import Group
        from rich.table import Column, Table

        headers = [*self.names, "Newton", "linear", "seconds"]
        table = Table("", *(Column(h, justify="right") for h in headers), box=box.SIMPLE_HEAD)
        for row in self.rows:
            table.add_row(*row)
        self.live.start()
        self.live.update(Group(table if self.rows else "", status), refresh=True)


def progress_for(comm: Comm, transient: bool) -> Progress:
    """Return the display that suits where this rank's output goes."""
    if comm.rank == 0 and _reaches_a_terminal():
        return Terminal()
    return Progress(each_iteration=not transient, is_silent=comm.rank > 0)


def _reaches_a_terminal() -> bool:
    if not sys.stdout.isatty() or os.environ.get("TERM", "dumb") == "dumb":
        return False
    if launch() is None:
        return True
    # Open MPI gives each rank a terminal of its own, even when its output goes to a file.
    launcher_output = os.path.realpath(f"/proc/{os.getppid()}/fd/1")
    return launcher_output.startswith(("/dev/pts/", "/dev/tty"))
