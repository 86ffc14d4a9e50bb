"""Write docs/commands.md from the commands' own help. A test fails if the two differ."""

from collections.abc import Iterator
from pathlib import Path

import click

from hpcsolver.cli.main import program

PAGE = Path(__file__).with_name("commands.md")
INTRODUCTION = """\
# Commands

<!-- Written by docs/generate_commands.py from the commands' help. Edit that, and run it. -->

`python -m hpcsolver` is the same program. `run`, `check` and `converge` use all the ranks that
`mpiexec` or `srun` starts. The other commands need no launcher.

| exit status | meaning |
|---|---|
| 0 | Everything asked for converged. |
| 2 | Bad input. One message names the file, the key or cell, and the cure. |
| 3 | No convergence. Every converged step is kept, and the message says what to try. |
| 75 | Stopped by the wall time or a signal. `--resume` goes on from there. |
| 1 | A fault in the program. It prints a traceback and ends every rank. |
"""


def sections(command: click.Command, name: str, parent: click.Context | None) -> Iterator[str]:
    """Yield the help of a command, and then of those under it."""
    context = click.Context(command, parent, name, terminal_width=96)
    yield f"\n## {context.command_path}\n\n```text\n{command.get_help(context)}\n```\n"
    if isinstance(command, click.Group):
        for child in command.list_commands(context):
            yield from sections(command.get_command(context, child), child, context)


def page() -> str:
    """Return the whole page."""
    return INTRODUCTION + "".join(sections(program, "hpcsolver", None))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
