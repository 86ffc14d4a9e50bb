"""The temperature and the rate that a title block, a sheet's name or a file's name states."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsolver.fitting.exports.cells import Row
from hpcsolver.fitting.exports.headings import QUANTITIES, understood
from hpcsolver.fitting.exports.units import looks_like_unit, spelled, to_si

# A minus counts only where it cannot be a hyphen. K is left out, since 300k is a molar mass.
TEMPERATURE = re.compile(
    r"(?:(?<![^\W_T])-|(?<![\d.,]))\d{1,3}(?:[.,]\d+)?[ _]?(?:[°º] ?C|℃|deg ?C|C)(?![^\W_])",
    re.IGNORECASE,
)
AMOUNT = re.compile(r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*)", re.IGNORECASE)
STATEMENT = re.compile(
    r"(\D[^:=]*?)\s*(?:[:=]\s*|\s)([-+]?[.\d].*)"
)  # such as "Temperature: 25 °C"
NO_TEMPERATURE = re.compile(
    r"limit|toleran|ambient|room|start|end|/min|\bto\b|Tg|Tm", re.IGNORECASE
)
TITLE_ROWS = 3  # above a table, in which a bare temperature is taken to be the table's


def likely_scale(temperatures: Any) -> str:
    """Return the unit of temperatures that have none, or nothing if both are plausible."""
    return "°C" if np.nanmax(temperatures) <= 250 else "K" if np.nanmin(temperatures) >= 370 else ""


def amount(text: str, quantity: str, unit: str = "") -> float | None:
    """Return a number with its unit, such as "25 °C", in SI. `unit` serves if it has none."""
    if not (found := AMOUNT.fullmatch(text.strip())):
        return None
    number, si = float(found[1].replace(",", ".")), QUANTITIES[quantity].si
    own = found[2].strip("_ ") or unit or (likely_scale(number) if si == "K" else si)
    value = to_si(number, known, si) if (known := spelled(own)) else None
    return None if value is None else float(value)


def stated(notes: Sequence[Row], celsius: bool = False) -> dict[str, tuple[float, int]]:
    """Return the temperature and the rates that some rows state, each with its row's number."""
    found: dict[str, tuple[float, int]] = {}
    for k, row in enumerate(notes):
        text = row.text.lstrip("#%! ")
        bare = TEMPERATURE.findall(text)
        titled = len(bare) == 1 and k >= len(notes) - TITLE_ROWS and not NO_TEMPERATURE.search(text)
        if titled and (value := amount(bare[0], "temperature")):
            found.setdefault("temperature", (value, row.number))
        for part in re.split(r"\s*;\s*|,? (?=\w+ ?=)", text)[:50]:
            if not (statement := STATEMENT.fullmatch(part[:100])):
                continue
            name = re.sub(r"(?i)^(test|measuring|set|reference) ", "", statement[1])
            quantity, unit = understood(name)
            if quantity in ("temperature", "shear-rate", "extension-rate"):
                unit = unit if looks_like_unit(unit) else "°C" * (celsius and quantity[0] == "t")
                if value := amount(statement[2], quantity, unit):
                    found[quantity] = value, row.number
    return found


def temperature_in(name: str) -> float | None:
    """Return the temperature in a name such as melt-190C, if it holds just one."""
    found = TEMPERATURE.findall(name)
    return amount(found[0], "temperature") if len(found) == 1 else None
