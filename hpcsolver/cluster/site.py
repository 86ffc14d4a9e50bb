"""A cluster's settings. They live in a shell file, so that the templates can read them too."""

import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcsolver.cluster.clock import parse_duration
from hpcsolver.errors import InputError, blaming, suggestion
from hpcsolver.runtime.installation import shipped
from hpcsolver.runtime.text import decoded


@dataclass(frozen=True)
class Site:
    """The settings that slurm/site.sh explains."""

    account: str = ""
    partition: str = ""
    cores_per_node: int = 0
    modules: str = ""
    launcher: str = "srun"
    longest_time: float = float("inf")
    requeues: int = 20


def _name(text: str) -> str:
    if not re.fullmatch(r"[\w.,@+:-]+", text):
        raise ValueError(f"'{text}' is not a name that Slurm takes.")
    return text


def _count(text: str) -> int:
    if not text.isdecimal():
        raise ValueError(f"'{text}' is not a whole number.")
    return int(text)


def _clock(text: str) -> float:
    if ":" not in text:  # Slurm would read a bare number as minutes, and we as seconds
        raise ValueError(f"write '{text}' as HH:MM:SS or DAYS-HH:MM:SS.")
    return parse_duration(text)


_READERS: dict[str, Callable[[str], Any]] = {
    "account": _name,
    "partition": _name,
    "cores_per_node": _count,
    "modules": str,
    "launcher": str,
    "longest_time": _clock,
    "requeues": _count,
}


def read_site(path: Path | None = None) -> Site:
    """Read the lines of name="value" in a site file, without running it."""
    path = path or shipped("slurm") / "site.sh"
    try:
        lines = decoded(path.read_bytes()).splitlines()
    except OSError as error:
        raise InputError(f"{path}: the site settings cannot be read: {error.strerror}.") from None
    settings = {}
    for number, line in enumerate(lines, 1):
        with blaming(f"{path}, line {number}", ValueError):
            settings.update(_setting(line))
    return Site(**settings)


def _setting(line: str) -> dict[str, Any]:
    words = shlex.split(line, comments=True)
    if not words:
        return {}
    name, equals, text = words[0].partition("=")
    if len(words) > 1 or not equals:
        raise ValueError('expected name="value", with no space round the = sign.')
    if name not in _READERS:
        raise ValueError(f"unknown setting '{name}'. {suggestion(name, _READERS)}")
    if "$" in text or "`" in text:
        raise ValueError(f"write {name} out in full, as nothing is expanded here.")
    return {name: _READERS[name](text)} if text.strip() else {}
