"""Reads the curves of one file, and gives an account of what it took and what it left out."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.fitting.account import Account, celsius
from hpcsolver.fitting.exports import titles
from hpcsolver.fitting.exports.cells import read_sheets
from hpcsolver.fitting.exports.columns import REPTATE, columns_of
from hpcsolver.fitting.exports.curves import COX_MERZ, RATES, SWEEP, Curve, NoTest, curve_of, spikes
from hpcsolver.fitting.exports.hints import CONSTANTS, Hints, flag_for
from hpcsolver.fitting.exports.sections import Section, sections_of
from hpcsolver.fitting.exports.tables import GAP, find_tables

FEWEST_POINTS = 3
DRIFT, RAMP = 2.0, 10.0  # K within one test: what earns a warning, and what is no isothermal test
PLAUSIBLE = (1e-20, 1e20)  # of any number in SI units
SPIKE = "it lies far off its neighbours"
Range = tuple[float, float]


def read_curves(
    path: Path, hints: Hints, account: Account, rates: Range = (0.0, np.inf)
) -> list[Curve]:
    """Return the curves of a file, within a range of rates. A file that has none is refused."""
    hints = hints.of(path)
    tables = [table for sheet in read_sheets(path) for table in find_tables(sheet)]
    if any(table.headings and table.rows for table in tables):  # the rest are details of the test
        tables = [table for table in tables if table.headings or len(table.rows) >= FEWEST_POINTS]
    sections = [
        section
        for table in tables
        if table.rows
        for section in sections_of(path, table, list(columns_of(path, table, hints)))
    ]
    if not sections:
        where = "".join(f", {table.where}" for table in tables[:1])
        raise InputError(
            f"{path}{where}: the table is empty: no row holds two numbers or more. No flag mends "
            "that. Export the measured points again, a row for each, or leave this file out."
        )
    chosen = hints.tables(len(sections), path)
    curves: list[Curve] = []
    refusals, columns = [], ""
    lines = [f"{table.where}: left out: the table is empty" for table in tables if not table.rows]
    for number, section in enumerate(sections, 1):
        section.number = number * (len(sections) > 1)
        if chosen and number not in chosen:
            continue
        try:
            with np.errstate(all="ignore"):
                curve, described, dropped = _read(section, sections[0], hints, account, rates)
        except NoTest as refusal:
            if chosen:
                raise
            refusals.append((len(section.rows) * any(section.table.headings), refusal))
            reason = str(refusal).removeprefix(f"{section.place}: ").split(". ")[0].rstrip(".")
            lines.append(f"{section.where}: left out: {reason}")
            continue
        lines.append(f"{section.where}: {described}")
        if columns != (columns := _columns(section, account)):
            lines.append(f"  {columns}")
        lines += _left_out(dropped + section.table.left_out)
        if section.table.left_out or any(why in (GAP, SPIKE) for _, why in dropped):
            account.warn(f"Some rows of {path} are left out. The list above names them.")
        section.table.left_out = []
        curves.append(curve)
    if not curves:
        raise InputError(str(max(refusals, key=lambda refusal: refusal[0])[1]))
    account.say(str(path), *(f"  {line}" for line in lines))
    return curves


def _read(
    section: Section, first: Section, hints: Hints, account: Account, rates: Range
) -> tuple[Curve, str, list[tuple[int, str]]]:
    """Return a section's curve, its description, and the rows that it lacks."""
    reptate = section.path.suffix.lower() in REPTATE
    stated = titles.stated(section.notes, reptate)
    flagged = {name: _flagged(name, hints) for name in CONSTANTS}
    constants = {name: value for name in RATES if (value := flagged[name])}
    from_title = {name: stated[name][0] for name in RATES if name in stated}
    curve = curve_of(section, constants or from_title, bool(constants))
    title_block = titles.stated(first.notes, reptate) if first.table is not section.table else {}
    temperature, origin = flagged["temperature"], "from --value"
    if not temperature:
        temperature, origin = _temperature(section, stated, title_block, account)
    curve, dropped = _cleaned(replace(curve, temperature=temperature), rates)
    if curve.kind != SWEEP and "complex-viscosity" in section.taken:
        account.warn(f"{section.path} gives no moduli, so {COX_MERZ}")
    text = curve.kind + f" at {curve.rate:.4g} 1/s" * curve.is_start_up
    text += f", {len(curve.x)} points, "
    return curve, text + (f"{celsius(temperature)} {origin}" if temperature else origin), dropped


def _flagged(name: str, hints: Hints) -> float | None:
    if (typed := hints.find("--value", name)) is None:
        return None
    value = titles.amount(typed, name)
    if value is None or not 0 < value < np.inf:
        example = (
            "its unit, as in 160C or 433.15K" if name == "temperature" else "its unit, or in 1/s"
        )
        raise InputError(
            f"--value {name}={typed}: give a number above absolute zero, with {example}."
        )
    return value


def _temperature(
    section: Section,
    stated: dict[str, tuple[float, int]],
    title_block: dict[str, tuple[float, int]],
    account: Account,
) -> tuple[float | None, str]:
    """Return the temperature from the nearest place that gives one, and that place."""
    if section.has("temperature"):
        values = section.take("temperature")
        spread = np.nanmax(values) - np.nanmin(values)
        flag = flag_for(section.path, "--value", "temperature=160C")
        moves = f"{section.place}: the temperature moves by {spread:.3g} K within the test"
        if spread > RAMP:
            raise NoTest(f"{moves}. If it is a master curve, give its temperature as in {flag}.")
        if spread > DRIFT:
            account.warn(f"{moves}. Its median is taken.")
        return float(np.nanmedian(values)), f"from column {section.taken['temperature'].index + 1}"
    in_headings = "".join({column.temperature for column in section.taken.values()})
    for value, origin in (
        (titles.temperature_in(in_headings), "the headings"),
        (stated.get("temperature", (0, 0))[0], f"line {stated.get('temperature', (0, 0))[1]}"),
        (titles.temperature_in(section.table.sheet), "the sheet's name"),
        (title_block.get("temperature", (0, 0))[0], "the title block"),
        (titles.temperature_in(section.path.stem), "the file's name"),
    ):
        if value:
            return value, f"from {origin}"
    return None, "no temperature stated"


def _cleaned(curve: Curve, rates: Range) -> tuple[Curve, list[tuple[int, str]]]:
    """Return the points that can be fitted, in order, and the reasons for leaving out the rest."""
    dropped: list[tuple[int, str]] = []

    def drop(bad: np.ndarray, reason: str) -> Curve:
        dropped.extend((int(line), reason) for line in curve.lines[bad])
        return curve.only(~bad)

    curve = drop(~np.isfinite(curve.x + curve.y.sum(axis=1)), GAP)
    curve = drop((curve.x <= 0) | (curve.y <= 0).any(axis=1), "a number is zero or negative")
    numbers = np.column_stack([curve.x, curve.y])
    curve = drop((np.clip(numbers, *PLAUSIBLE) != numbers).any(axis=1), "a number is absurd")
    curve = drop((curve.rates < rates[0]) | (curve.rates > rates[1]), "it is outside --rates")
    curve = curve.only(np.argsort(curve.x, kind="stable"))
    curve = drop(spikes(curve), SPIKE)
    section = curve.section
    if len(np.unique(curve.x)) < FEWEST_POINTS:
        reasons = "".join(
            f"; {line.strip()}" for line in _left_out(dropped + section.table.left_out)
        )
        raise NoTest(
            f"{section.place}: the table has fewer than {FEWEST_POINTS} points to fit{reasons}. "
            "Check the export, or say what its columns hold with --column."
        )
    sizes, third = np.linalg.norm(curve.y, axis=1), -(-len(curve.x) // 3)
    if curve.kind == SWEEP and np.median(sizes[-third:]) < 0.8 * np.median(sizes[:third]):
        column = next(iter(section.taken.values()))
        raise NoTest(
            f"{section.place}: |G*| falls as {column} rises, as in an amplitude sweep. In a "
            "frequency sweep it cannot. Give a frequency sweep, or name the right columns as in "
            f"{flag_for(section.path, '--column', 'COLUMN=angular-frequency')}."
        )
    return curve, dropped


def _columns(section: Section, account: Account) -> str:
    """Describe the columns in use, and warn of those whose unit nothing gives."""
    taken = section.taken.values()
    if assumed := [column for column in taken if column.assumed]:
        account.warn(
            f"{section.path} gives no unit for {', '.join(str(c.quantity) for c in assumed)}. "
            f"They are taken in {', '.join(c.unit for c in assumed)}; --unit sets another."
        )
    return "; ".join(f"{c.quantity} in {c.unit} from {c}".replace(" in 1 ", " ") for c in taken)


def _left_out(dropped: Iterable[tuple[int, str]]) -> list[str]:
    by_reason = groupby(sorted(dropped, key=lambda row: row[::-1]), lambda row: row[1])
    return [f"  left out {_spans([n for n, _ in rows])}: {reason}" for reason, rows in by_reason]


def _spans(numbers: list[int]) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    spans = [f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs]
    more = f" and more, {len(numbers)} in all" * (len(spans) > 20)
    return f"line{'s' * (len(numbers) > 1)} {', '.join(spans[:20])}{more}"
