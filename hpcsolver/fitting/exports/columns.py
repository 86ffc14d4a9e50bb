"""The columns of a table: what each holds, and its numbers in SI units."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.fitting.exports.headings import BRACKETED, QUANTITIES, understood
from hpcsolver.fitting.exports.hints import Hints, flag_for
from hpcsolver.fitting.exports.numbers import Cell, decimal_marks, is_ambiguous, value_of
from hpcsolver.fitting.exports.tables import Table
from hpcsolver.fitting.exports.titles import TEMPERATURE, TITLE_ROWS, likely_scale
from hpcsolver.fitting.exports.units import bare, looks_like_unit, spelled, to_si
from hpcsolver.physics.models import Tensor

# RepTate's files need no headings: the end of the name fixes their first columns, in SI units.
SWEEP = ("angular-frequency", "storage-modulus", "loss-modulus")
REPTATE = {".tts": SWEEP, ".osc": SWEEP, ".shear": ("time", "stress"), ".uext": ("time", "stress")}
OTHER_UNIT = re.compile(r"\b([kMmG]Pa(\W?s)?|cP|[Pp]oise|dyne?/cm\S+|psi)\b")


@dataclass
class Column:
    path: Path
    table: Table
    index: int
    heading: str
    quantity: str | None
    unit: str  # as the file or a flag spells it
    hints: Hints
    temperature: str = ""  # that its heading names, as in "G' at 170 °C"
    assumed: bool = False  # whether nothing gives its unit
    flagged: bool = False  # whether a flag does

    def __str__(self) -> str:
        return f"column {self.index + 1}" + f" ({self.heading})" * bool(self.heading)

    @property
    def place(self) -> str:
        return f"{self.path}, {self.table.where}, {self}"

    def flag(self, flag: str, value: str) -> str:
        return flag_for(self.path, flag, f"{self.index + 1}={value}")

    @cached_property
    def cells(self) -> list[Cell]:
        return [r.cells[self.index] if self.index < len(r.cells) else "" for r in self.table.rows]

    @cached_property
    def numbers(self) -> Tensor:
        """Its numbers as they are written. NaN stands for anything else."""
        doubtful = next(filter(is_ambiguous, self.cells), None)
        mark = self.hints.decimal or (self._decimal_mark(str(doubtful)) if doubtful else ".")
        return np.array([value_of(cell, mark) for cell in self.cells])

    def _decimal_mark(self, doubtful: str) -> str:
        cells = [cell for row in self.table.rows for cell in row.cells]
        marks = decimal_marks(self.cells) or decimal_marks(cells)
        if len(marks) == 1:
            return marks.pop()
        # Grouped digits would leave some numbers below a thousand, which have no mark.
        texts = [cell for cell in self.cells if isinstance(cell, str) and cell[:1].isdigit()]
        if not marks and all(is_ambiguous(cell) and "." in cell for cell in texts):
            return "."
        raise InputError(
            f"{self.place}: {doubtful} may have decimals or thousands, and the other numbers do "
            "not tell which. Name the decimal mark, with --decimal point or --decimal comma."
        )

    @cached_property
    def si(self) -> Tensor:
        """Its numbers in SI units, with frequencies in rad/s."""
        assert self.quantity
        si = QUANTITIES[self.quantity].si
        if not self.unit:
            self.unit, self.assumed = self._usual_unit(si), si != "1"
        if not (unit := spelled(self.unit)):
            doubt = "may be milli or mega" if looks_like_unit(self.unit) else "is not known"
            raise self._refusal(f"the unit '{self.unit}' {doubt}", si.replace("*", "."))
        if si == "rad/s":
            angular = self.quantity == "angular-frequency"
            if not self.flagged and "rad" not in unit and angular == ("Hz" in unit):
                raise self._refusal(f"{self.quantity} in {self.unit} may be meant in", "")
            if "Hz" in unit or ("rad" not in unit and not angular):
                unit = f"turn*{unit}"
        # Pint takes 1 Hz for 1/s, which would lose 2π in a frequency that stands for a rate.
        if (values := to_si(self.numbers, unit, si)) is None or (si == "1/s" and "Hz" in unit):
            raise InputError(
                f"{self.place}: {self.unit} is no unit of {self.quantity}. Give the right one, as "
                f"in {self.flag('--unit', si.replace('*', '.'))}, or say what the column holds, "
                f"with {self.flag('--column', 'QUANTITY')}."
            )
        return np.asarray(values)

    def _usual_unit(self, si: str) -> str:
        if self.quantity == "frequency":
            raise self._refusal("the frequency has no unit, and may be in", "")
        titles = " ".join(row.text for row in self.table.notes[-TITLE_ROWS:])
        if "Pa" in si and (other := OTHER_UNIT.search(titles)):
            raise self._refusal(f"it has no unit, while a title speaks of {other[0]}", other[0])
        if self.quantity == "phase-angle":
            return "°" if np.nanmax(self.numbers) > np.pi else "rad"
        if self.quantity == "temperature" and not (si := likely_scale(self.numbers)):
            raise self._refusal("the temperature has no unit, and may be in °C or K", "C")
        return si.replace("*", " ")

    def _refusal(self, cause: str, unit: str) -> InputError:
        if unit:
            return InputError(f"{self.place}: {cause}. Give it as in {self.flag('--unit', unit)}.")
        flags = " or ".join(self.flag("--unit", unit) for unit in ("Hz", "rad/s"))
        return InputError(f"{self.place}: {cause} Hz or rad/s. Say which, with {flags}.")


def columns_of(path: Path, table: Table, hints: Hints) -> Iterator[Column]:
    """Yield every column of a table, with what its heading, the format or a flag says of it."""
    fixed = REPTATE.get(path.suffix.lower(), ())
    named = max((k + 1 for k, heading in enumerate(table.headings) if heading), default=0)
    # With more numbers than headings, there is no telling which belongs to which.
    trusted = table.width <= len(table.headings) or fixed
    for k in range(max(named, *(row.numeric[-1] + 1 for row in table.rows))):
        heading, below = ("".join(words[k : k + 1]) for words in (table.headings, table.units))
        temperature = TEMPERATURE.search(heading)
        rest = re.sub(r"(\sat|@|T\s*=)?\s*\0|\(\s*\0\)", "", TEMPERATURE.sub("\0", heading))
        quantity, unit = understood(rest, below) if trusted else (None, "")
        if fixed and k >= len(fixed):
            quantity = None
        elif fixed:
            quantity = (
                fixed[k] if quantity is None or (quantity, unit) == ("frequency", "") else quantity
            )
            unit = unit or QUANTITIES[quantity].si.replace("*", " ")
        inside = BRACKETED.fullmatch(heading)
        keys = [str(k + 1), heading, inside[1] if inside else heading]
        if chosen := hints.find("--column", *keys):
            unit = unit or (bare(inside[2]) if inside and looks_like_unit(inside[2]) else "")
            quantity, unit = (None, "") if chosen == "ignore" else (chosen, _recast(unit, chosen))
        flagged = hints.find(
            "--unit", *keys, *([quantity, quantity.split("-")[-1]] if quantity else [])
        )
        column = Column(path, table, k, heading, quantity, flagged or unit, hints)
        column.flagged, column.temperature = bool(flagged), temperature[0] if temperature else ""
        yield column


def _recast(unit: str, quantity: str) -> str:
    """Return the unit of a stress that was headed as a viscosity, or the reverse."""
    pressure = re.fullmatch(r"(.?Pa)(\W?s)?", unit)
    if pressure and quantity.endswith(("stress", "viscosity")):
        return pressure[1] + " s" * quantity.endswith("viscosity")
    return unit
