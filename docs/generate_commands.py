"""Write docs/reference/commands.md from the commands' own help. A test fails if the two differ."""

import inspect
import textwrap
from collections.abc import Iterator
from pathlib import Path

import click

from hpcsolver.cli.main import program

PAGE = Path(__file__).parent / "reference/commands.md"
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


def sections(command: click.Command, path: str) -> Iterator[str]:
    """Yield a command's section, then those under it. Click's own layout varies by release."""
    context = click.Context(command)
    usage = " ".join([path, *command.collect_usage_pieces(context)])
    yield f"\n## {path}\n\n    {usage}\n\n{paragraphs(command.help)}\n"
    options = [p for p in command.params if isinstance(p, click.Option) and not p.hidden]
    if options:
        yield "\n| option | meaning |\n|---|---|\n"
    for option in options:
        names = ", ".join(option.opts + option.secondary_opts)
        value = "" if option.is_flag else f" {option.make_metavar(context)}"
        meaning = (option.help or "") + " Required." * option.required
        if option.show_default:
            meaning += f" Default: {option.default}."
        cells = [cell.replace("|", "\\|") for cell in (f"`{names}{value}`", meaning.strip())]
        yield f"| {' | '.join(cells)} |\n"
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from sections(command.get_command(context, name), f"{path} {name}")


def paragraphs(text: str | None) -> str:
    """Return help as Markdown, where a paragraph that click does not wrap is a block of code."""
    return "\n\n".join(
        textwrap.indent(block.removeprefix("\b\n"), "    ") if block.startswith("\b") else block
        for block in inspect.cleandoc(text or "").split("\n\n")
    )


def page() -> str:
    """Return the whole page."""
    return INTRODUCTION + "".join(sections(program, "hpcsolver"))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
