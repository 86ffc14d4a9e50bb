"""`hpcsolver init`."""

import re
import shlex
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path

import click

from hpcsolver.cli.options import PATH
from hpcsolver.errors import InputError, suggestion
from hpcsolver.runtime.installation import shipped

GEOMETRY_REFERENCE = re.compile(r'^\s*(?:Include|Merge)\s+"([^"]+)"', re.MULTILINE)


@click.command("init")
@click.argument("name", required=False)
@click.argument("directory", metavar="[DIR]", required=False, type=PATH)
def command(name: str | None, directory: Path | None) -> None:
    """Copy the example NAME to DIR/job.toml, with the geometry that it needs.

    DIR is NAME unless you give it. Nothing is overwritten. With no NAME, list the examples.
    """
    known = examples()
    if name is None:
        formatter = click.HelpFormatter(max_width=100)
        formatter.write_dl([(name, _first_sentence(path)) for name, path in known.items()])
        click.echo(formatter.getvalue(), nl=False)
        return
    source = known.get(name.lower().replace("_", "-"))
    if source is None:
        raise InputError(f"There is no example '{name}'. {suggestion(name, known)}")
    directory = directory or Path(name.replace("/", "-"))
    write_new_files(directory, _self_contained(source))
    job = shlex.quote(str(directory / "job.toml"))
    verb = "design" if "design" in tomllib.loads(source.read_text(encoding="utf-8")) else "run"
    click.echo(f"Wrote {job}. Solve it with:\n    mpiexec -n 2 hpcsolver {verb} {job}")


def examples() -> dict[str, Path]:
    """Return the shipped jobs: each folder's main one by its name, the rest as folder/job."""
    found = {}
    for folder in sorted(shipped("jobs").iterdir()):
        jobs = sorted(folder.glob("*.toml"), key=lambda p: (p.stem not in ("job", "m1"), p.stem))
        name = folder.name.replace("_", "-")
        for job in jobs:
            found[name if job == jobs[0] else f"{name}/{job.stem.replace('_', '-')}"] = job
    return found


def write_new_files(directory: Path, files: Mapping[str, bytes]) -> None:
    """Write all of these files, or none if any of them exists."""
    for path in (directory / name for name in files):
        if path.is_symlink() or path.exists():
            raise InputError(f"{path} exists already. Name another directory, or remove it.")
    for name, content in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(content)


def _self_contained(job: Path) -> dict[str, bytes]:
    """Return a job's files by name, with the geometry moved next to the job."""
    text = job.read_text(encoding="utf-8")
    files = {}
    if reference := tomllib.loads(text).get("mesh", {}).get("file"):
        geometry = job.parent / reference
        text = text.replace(f'"{reference}"', f'"{geometry.name}"')
        files = {name: (geometry.parent / name).read_bytes() for name in _with_includes(geometry)}
    return {"job.toml": text.encode(), **files}


def _with_includes(geometry: Path) -> Iterator[str]:
    yield geometry.name
    if geometry.suffix == ".geo":
        for name in GEOMETRY_REFERENCE.findall(geometry.read_text(encoding="utf-8")):
            yield from _with_includes(geometry.parent / name)


def _first_sentence(job: Path) -> str:
    comment = re.match(r"(#.*\n)*", job.read_text(encoding="utf-8"))
    text = " ".join(comment[0].replace("#", " ").split()) if comment else ""
    return re.split(r"(?<!et al)\. ", text)[0].rstrip(".")
