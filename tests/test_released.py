"""Every name, flag and key that a release offered is still there, with the default that it had.

released.txt holds what `offered` finds in the releases so far. A release adds its lines, and none
is ever taken out: if this test fails, users' jobs or programs have stopped working.
"""

import inspect
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import click

import hpcsolver
from hpcsolver.cli.init import examples
from hpcsolver.cli.main import program
from hpcsolver.job.schema import Job
from hpcsolver.physics import laws, models
from hpcsolver.runtime.installation import shipped
from hpcsolver.settings.functions import FUNCTIONS
from hpcsolver.settings.table import alternatives, is_table, keys


def python_names():
    for name in hpcsolver.__all__:
        yield from members(name, thing := getattr(hpcsolver, name))
        if isinstance(thing, type) and not issubclass(thing, Exception):
            for member in (member for member in dir(thing) if not member.startswith("_")):
                yield from members(f"{name}.{member}", getattr(thing, member))


def members(name, thing):
    yield f"python {name}"
    if inspect.isfunction(thing):
        for place, argument in enumerate(inspect.signature(thing).parameters.values()):
            where = "" if argument.kind == argument.KEYWORD_ONLY else f"{place}: "
            if argument.name != "self":
                yield f"python {name}({where}{argument.name})"


def flags(command, path):
    yield path
    options = [option for option in command.params if isinstance(option, click.Option)]
    yield from (f"{path} {flag}" for option in options for flag in option.opts)
    if isinstance(command, click.Group):
        for name in command.list_commands(context := click.Context(command)):
            yield from flags(command.get_command(context, name), f"{path} {name}")


def job_keys(annotation, path):
    for kind in alternatives(annotation):
        if get_origin(kind) is Literal:
            yield from (f"{path} may be {choice}" for choice in get_args(kind))
        elif get_origin(kind) in (dict, tuple):
            yield from job_keys(get_args(kind)[get_origin(kind) is dict], path)
        elif is_table(kind):
            table = dict(keys(kind))
            for word in get_args(table.pop("type").annotation) if "type" in table else [""]:
                yield (place := f"{path}.{word}".rstrip("."))
                for name, key in table.items():
                    yield f"{place}.{name}"
                    yield from job_keys(key.annotation, f"{place}.{name}")
                    if not key.required:
                        yield f"{place}.{name} = {key.default!r}"


def offered():
    yield from python_names()
    yield from flags(program, "hpcsolver")
    yield from job_keys(Job, "job")
    for known in (models.BUILT_IN, laws.BUILT_IN_VISCOSITIES, laws.Shift.known):
        for model in known.values():
            yield from (f"model {model.name} {name}".strip() for name in model.parameter_names())
            yield f"model {model.name}"
    yield from (f"function {name}" for name in FUNCTIONS)
    yield from (f"example {name}" for name in examples())
    yield from (f"mesh {path.stem}" for path in shipped("meshes").glob("*.geo"))
    recipes = (Path(__file__).parents[1] / "Makefile").read_text()
    yield from (f"make {target}" for target in re.findall(r"(?m)^(\w+):", recipes))


def test_nothing_that_was_released_is_gone():
    released = Path(__file__).with_name("released.txt").read_text().splitlines()
    assert len(released) > 400
    assert sorted(set(released) - set(offered())) == []
