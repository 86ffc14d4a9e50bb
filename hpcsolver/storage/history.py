"""history.jsonl, a line for each commit, and the tables that are made from it.

The history only grows, and a checkpoint records how long it was. A resume cuts it back to that
length and makes monitors.csv and summary.json anew, so no row is ever lost or doubled.
"""

from __future__ import annotations

import csv
import io
import json
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from math import nan
from pathlib import Path
from typing import Any

from hpcsolver.storage.files import replace_file, replace_tail, to_json

LISTS = (
    "warnings",
    "balances",
    "stability",
    "sketches",
    "adaptation",
    "refinements",
    "dies",
    "steps",
)  # of summary.json, to which each commit may add
TABLE = re.compile(r"[\w-]+\.csv")  # so that no history can name a file in another directory
FORMULA = re.compile(r"\s*(?:[=@]|[+-](?!\w*\Z))|[\t\r]")


@dataclass(frozen=True)
class Mark:
    """A place in the history: the number of lines and bytes before it, and their CRC-32."""

    entries: int = 0
    size: int = 0
    checksum: int = 0

    def after(self, line: bytes) -> Mark:
        """Return the place one line on."""
        return Mark(self.entries + 1, self.size + len(line), zlib.crc32(line, self.checksum))


def append_entry(
    path: Path,
    mark: Mark,
    row: Sequence[float] | None,
    lists: Mapping[str, Sequence[Any]],
) -> Mark:
    """Add a commit to the history, with its items for the LISTS, and return its new end."""
    numbers = None if row is None else [float(number) for number in row]
    kept = {name: list(items) for name, items in lists.items() if items or name == "steps"}
    line = f'{{"row": {json.dumps(numbers)}, {to_json(kept)[1:]}\n'.encode()
    replace_tail(path, line)
    return mark.after(line)


def reaches(path: Path, mark: Mark) -> bool:
    """Say whether a history begins with the very lines that led to a mark."""
    found = Mark()
    if mark.entries and path.is_file():
        with path.open("rb") as file:
            for line in islice(file, mark.entries):
                found = found.after(line)
    return found == mark


def entries(path: Path, count: int | None = None) -> Iterator[dict[str, Any]]:
    """Yield the first entries, or all. A last line that a kill cut short is left out."""
    with path.open("rb") as file:
        yield from (json.loads(line) for line in islice(file, count) if line.endswith(b"\n"))


def rows(path: Path, count: int | None = None) -> Iterator[list[float]]:
    """Yield the rows of monitors in the first entries, or in all."""
    return (entry["row"] for entry in entries(path, count) if entry["row"] is not None)


def items(path: Path, name: str) -> Iterator[Any]:
    """Yield what the entries hold for one of the LISTS."""
    return (item for entry in entries(path) for item in entry.get(name, ()))


def csv_header(names: Iterable[str]) -> str:
    """Return a line of names. One that a spreadsheet would run as a formula gets an apostrophe."""
    line = io.StringIO()
    csv.writer(line).writerow("'" + name if FORMULA.match(name) else name for name in names)
    return line.getvalue().removesuffix("\r\n") + "\n"


def csv_row(numbers: Iterable[float]) -> str:
    """Return a line of numbers that read back exactly."""
    return ",".join(repr(float(number)) for number in numbers) + "\n"


def write_monitors(path: Path, columns: Sequence[str], history: Path) -> None:
    """Write monitors.csv anew."""
    lines = chain([csv_header(columns)], map(csv_row, rows(history)))
    replace_file(path, (line.encode() for line in lines))


def table(name: str, columns: Iterable[str], rows: Iterable[Iterable[float]]) -> dict[str, Any]:
    """Return an item for a commit's list `tables`: some rows for a CSV file."""
    if not TABLE.fullmatch(name):
        raise ValueError(f"'{name}' is no name for a table. Choose one like 'peaks.csv'.")
    return {"name": name, "columns": [*columns], "rows": [[*row] for row in rows]}


def write_tables(directory: Path, history: Path) -> None:
    """Write anew each table for which the history has rows."""
    texts: dict[str, list[str]] = {}
    for item in items(history, "tables"):
        lines = texts.setdefault(item["name"], [csv_header(item["columns"])])
        lines += [csv_row(nan if n is None else n for n in row) for row in item["rows"]]
    for name in filter(TABLE.fullmatch, texts):
        replace_file(directory / name, (line.encode() for line in texts[name]))


def write_summary(path: Path, head: Mapping[str, Any], history: Path) -> None:
    """Write summary.json, passing the items of its lists through one at a time."""

    def pieces() -> Iterator[str]:
        yield "{\n"
        yield ",\n".join(f"  {to_json(key)}: {to_json(value)}" for key, value in head.items())
        for name in LISTS:
            yield f',\n  "{name}": ['
            for index, item in enumerate(items(history, name)):
                yield f"{',' if index else ''}\n    {json.dumps(item)}"
            yield "\n  ]"
        yield "\n}\n"

    replace_file(path, (piece.encode() for piece in pieces()))
