"""The flags that settle what a file does not say, or says wrongly."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path

from hpcsolver.errors import InputError, suggestion
from hpcsolver.fitting.exports.headings import QUANTITIES, key_of, quantity_named

FORMS = {
    "--column": "COLUMN=QUANTITY, such as 2=stress",
    "--unit": "COLUMN=UNIT, such as frequency=Hz",
    "--value": "QUANTITY=VALUE, such as temperature=160C or shear-rate=0.1",
    "--table": "the numbers of tables, such as 2 or 1,4-6",
}
CONSTANTS = ("temperature", "shear-rate", "extension-rate")


@dataclass
class Hint:
    """One flag, written [FILES:]KEY=VALUE. FILES is a name or a pattern."""

    flag: str
    typed: str
    files: str
    key: str
    value: str
    used: bool = False

    @classmethod
    def parse(cls, flag: str, typed: str) -> "Hint":
        left, _, value = (f"{typed}=all" if flag == "--table" else typed).partition("=")
        files, _, key = (part.strip() for part in left.rpartition(":"))
        listed = flag != "--table" or re.fullmatch(r"\d+(-\d+)?(,\d+(-\d+)?)*", key)
        if not (key and value.strip() and listed):
            raise InputError(f"{flag} {typed}: expected {FORMS[flag]}.")
        if flag == "--column" and value != "ignore":
            value = _quantity(value, [*QUANTITIES, "ignore"], f"{flag} {typed}")
        if flag == "--value":
            key = _quantity(key, CONSTANTS, f"{flag} {typed}")
        return cls(flag, typed, files, key, value.strip())

    def covers(self, path: Path) -> bool:
        names = (path.name, str(path))
        return not self.files or any(n == self.files or fnmatch(n, self.files) for n in names)


@dataclass
class Hints:
    """The flags of a command, or those of them that concern one file."""

    given: list[Hint] = field(default_factory=list)
    decimal: str | None = None

    def of(self, path: Path) -> "Hints":
        return Hints([hint for hint in self.given if hint.covers(path)], self.decimal)

    def find(self, flag: str, *keys: str) -> str | None:
        """Return the value for any of some keys. A flag that names its files wins."""
        wanted = {key_of(key) for key in keys}
        found = [h for h in self.given if h.flag == flag and key_of(h.key) in wanted]
        for hint in found:
            hint.used = True
        return sorted(found, key=lambda hint: bool(hint.files))[-1].value if found else None

    def tables(self, count: int, path: Path) -> set[int]:
        """Return the tables that were chosen by their numbers, if any were."""
        chosen: set[int] = set()
        for hint in (hint for hint in self.given if hint.flag == "--table"):
            hint.used = True
            for span in hint.key.split(","):
                ends = sorted(map(int, span.split("-")))
                if not 1 <= ends[0] <= ends[-1] <= count:
                    raise InputError(f"--table {hint.typed}: {path} has the tables 1 to {count}.")
                chosen.update(range(ends[0], ends[-1] + 1))
        return chosen

    def refuse_unused(self) -> None:
        for hint in (hint for hint in self.given if not hint.used):
            raise InputError(
                f"{hint.flag} {hint.typed} applies to nothing. Check the name of the file and "
                "that of the column, or remove the flag."
            )


def flag_for(path: Path, flag: str, text: str) -> str:
    """Return a flag for one file, ready to be pasted into a shell."""
    return f"{flag} {shlex.quote(f'{path.name}:{text}')}"


def _quantity(name: str, allowed: Sequence[str], place: str) -> str:
    if (quantity := quantity_named(name)) in allowed:
        return str(quantity)
    raise InputError(
        f"{place}: '{name}' is no quantity that fits here. {suggestion(name, allowed)}"
    )
