"""Numbers as people write them: with a decimal point or comma, and perhaps with grouped digits."""

import math
import re
from collections.abc import Iterable

Cell = str | float  # a workbook holds true numbers

EXPONENT = r"(?:[ed]|\s*[x×*·]\s*10\^)([-+]?\d{1,4})"
DIGITS = r"\d+(?:[.,]\d*)?|[.,]\d+|[1-9]\d{0,2}([ '’.,])\d{3}(?:\3\d{3})*(?:(?!\3)[.,]\d*)?"
NUMBER = re.compile(rf"([-+]?)({DIGITS})(?:{EXPONENT})?", re.IGNORECASE | re.ASCII)
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be about one, or about a thousand


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(NUMBER.fullmatch(cell))


def is_ambiguous(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(EITHER.fullmatch(cell))


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """Return the marks that some cell can only mean as its decimal mark."""
    return {mark for cell in cells if isinstance(cell, str) and (mark := _own_mark(cell))}


def value_of(cell: Cell, mark: str = ".") -> float:
    """Return a cell's number, or NaN. The decimal mark is used only where the cell allows both."""
    if isinstance(cell, float):
        return cell
    if not (found := NUMBER.fullmatch(cell)):
        return math.nan
    whole, _, fraction = found[2].partition(mark if is_ambiguous(cell) else _own_mark(cell) or "!")
    whole = re.sub(r"\D", "", whole) or "0"
    return float(f"{found[1]}{whole}.{fraction}e{found[4] or 0}")


def _own_mark(cell: str) -> str | None:
    found = NUMBER.fullmatch(cell)
    marks = re.findall("[.,]", found[2]) if found and not is_ambiguous(cell) else []
    if not marks:
        return None
    return {".": ",", ",": "."}[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]
