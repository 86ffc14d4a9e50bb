"""The `hpcsolver` program: finds the command, and turns its failure into one message."""

import atexit
import gc
import os
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout
from importlib import import_module

import click

from hpcsolver import __version__
from hpcsolver.cli.options import PARALLEL_COMMANDS
from hpcsolver.errors import InputError, SolverError, Stopped, out_of_memory, suggestion
from hpcsolver.runtime.installation import abort_on_crash, launch, running_world, use_one_thread

# Each is the `command` of the module of that name. Listing them here keeps --help from
# importing any.
COMMANDS = {
    "init": "Copy a shipped example, or list them.",
    "check": "Validate a job and its mesh; print sizes and a memory estimate.",
    "run": "Solve a job, on as many ranks as mpiexec or srun starts.",
    "design": "Find the shape, the process or the fluid that best meets a job's goal.",
    "report": "Write one HTML page about a result.",
    "sample": "Write a result's fields at points, on a line or on a boundary as CSV.",
    "movie": "Write a movie of one field of a result.",
    "mode": "Write a mode of a 2D flow as a 3D body, for ParaView.",
    "paths": "Follow particles through a result, and write their times of residence as CSV.",
    "converge": "Solve a job on finer and finer meshes, and estimate its errors.",
    "mesh": "Write a built-in mesh, or describe a mesh file.",
    "rheometer": "Show a job's fluid in shear, oscillation and extension.",
    "fit": "Fit a fluid to the files that a rheometer exported.",
    "slurm": "Print an sbatch script for a job.",
    "scale": "Run, submit or collect a scaling study.",
}
SECONDS_TO_FAIL_TOGETHER = 30


class Commands(click.Group):
    """A group that imports a command only when it is used."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            ctx.fail(f"No such command '{cmd_name}'. {suggestion(cmd_name, COMMANDS)}")
        command: click.Command = import_module(f"hpcsolver.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    "hpcsolver",
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="To begin: hpcsolver init cylinder && mpiexec -n 2 hpcsolver run cylinder/job.toml",
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def program() -> None:
    """Viscoelastic flow by the fully implicit log-conformation method, on MPI ranks."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if arguments is None:  # the process is ours, so its end need not search it for garbage
        atexit.register(gc.freeze)
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    use_one_thread()
    with ExitStack() as stack:
        if not _is_first_rank():
            if not PARALLEL_COMMANDS.intersection(arguments[:1]):
                return 0
            stack.enter_context(redirect_stdout(stack.enter_context(open(os.devnull, "w"))))
        try:
            with abort_on_crash():
                return _dispatch(arguments)
        except SolverError as error:
            _announce(error)
            return error.exit_status


def _dispatch(arguments: list[str]) -> int:
    """Run a command, with every expected failure as a SolverError."""
    try:
        status = program.main(arguments, "hpcsolver", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return error.exit_code
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        hint = f"\nSee `{context.command_path} --help`." if context else ""
        raise InputError(error.format_message() + hint) from None
    except click.Abort:
        raise Stopped("Interrupted.") from None
    except MemoryError as error:
        raise out_of_memory(error) from None
    except OSError as error:
        if error.filename is None:
            raise
        raise InputError(f"{error.filename}: {error.strerror}.") from None
    return status if isinstance(status, int) else 0


def _is_first_rank() -> bool:
    started = launch()
    return started is None or started.rank == 0


def _announce(error: SolverError) -> None:
    """Print an error once, before any rank ends: the launcher kills the rest when one does."""
    message = str(error) if isinstance(error, Stopped) else f"Error: {error}"
    world = running_world()
    if world is None or world.size == 1:
        if _is_first_rank():
            click.echo(message, err=True)
        else:
            time.sleep(2)
        return
    if world.rank == 0:
        click.echo(message, err=True)
    all_failed = world.Ibarrier()
    deadline = time.monotonic() + SECONDS_TO_FAIL_TOGETHER
    while not all_failed.Test():
        if time.monotonic() > deadline:  # the others are still at work, and will wait for us
            if world.rank != 0:
                click.echo(message, err=True)
            world.Abort(error.exit_status)
        time.sleep(0.002)
