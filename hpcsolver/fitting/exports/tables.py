"""Finds the tables among a sheet's rows, and lines up each one's headings, units and numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise, zip_longest
from statistics import mode

from hpcsolver.fitting.exports.cells import Row, Sheet
from hpcsolver.fitting.exports.headings import quantity_named, understood
from hpcsolver.fitting.exports.titles import inherited, is_title, without_empty_tests
from hpcsolver.fitting.exports.units import looks_like_unit

LABEL = re.compile(r".*:|variables|units?", re.IGNORECASE)  # a first cell that names its row
SUMMARY = re.compile(r"(total|sum|mean|average|median|std|min|max)\w*\.?:?", re.IGNORECASE)
MISSING = re.compile(r"[-?*#]*|#.*[!?]|#?n[./]?a\.?|nan|-?inf|null|none|invalid.*", re.IGNORECASE)
DETAIL = re.compile(r"(?!units?:).*:$", re.IGNORECASE)  # in "Sample: C", C is no unit
KEYS = re.compile(r"\W*\w+ ?=")  # how a line such as RepTate's "Mw=100;T=170;" begins
GAP = "a number is missing"
NEAR = 6  # rows above its numbers in which a table's headings may stand


@dataclass
class Table:
    sheet: str
    notes: list[Row]  # what stands between the table before and this one's headings
    headings: list[str]  # none if the file gives none
    units: list[str]
    header_row: int
    rows: list[Row] = field(default_factory=list)
    left_out: list[tuple[int, str]] = field(default_factory=list)  # a row's number, and why
    inherited: list[Row] = field(default_factory=list)  # earlier notes that hold for it too

    @property
    def where(self) -> str:
        """The place of its headings in its file."""
        kind = f"sheet '{self.sheet}', row" if self.sheet else "line"
        return f"{kind} {self.header_row}"

    @property
    def width(self) -> int:
        """How far the numbers of most rows reach."""
        return mode(row.numeric[-1] + 1 for row in self.rows)


def find_tables(sheet: Sheet) -> list[Table]:
    """Return the tables of a sheet. Headings with no rows under them make one too."""
    tables: list[Table] = []
    above: list[Row] = []
    title: list[Row] = []  # the start of a title block, which a row of numbers has interrupted
    for is_data, run in groupby(sheet.rows, _is_data):
        rows = list(run)
        if not is_data:
            above = rows
            continue
        gapped = []  # the first rows of numbers, which would otherwise pass for titles or units
        while above and _has_gaps(above[-1]):
            gapped.append((above.pop().number, GAP))
        table = _headed(sheet.name, above, rows)
        if tables and not table.headings:  # the last table goes on, perhaps under a new title
            last = tables[-1]
            if len(rows) > 2 and (is_title(above) or _restarts(last, rows)):
                tables.append(Table(sheet.name, above, last.headings, last.units, last.header_row))
            else:
                last.left_out += [(row.number, "it is not a row of numbers") for row in above]
        else:
            table.notes = without_empty_tests(title + table.notes)
            tables.append(table)
        tables[-1].rows += rows
        tables[-1].left_out += gapped
        is_detail = len(rows) < 3 and _known(tables[-1].headings) < 2
        title, above = (title + above) * is_detail, []
    if (empty := _headed(sheet.name, above, [])).headings:
        tables.append(empty)
    elif tables:
        tables[-1].left_out += [
            (r.number, "it is not a row of numbers") for r in above if r.numeric
        ]
    for last, table in pairwise(tables):
        table.inherited = inherited(last.inherited + last.notes, table.notes)
    for table in tables:
        _drop_misfits(table)
    return tables


def _is_data(row: Row) -> bool:
    first = str(next(cell for cell in row.cells if cell != ""))
    if (
        len(row.numeric) < 2
        or first.endswith(":")
        or (first[0] in "#%!" and not row.numeric[0] < 1)
    ):
        return False
    # Split at its blanks, a title may hold two numbers as well.
    return not row.line or row.numeric[0] == 0 or len(row.numeric) > len(row.cells) / 2


def _has_gaps(row: Row) -> bool:
    """Tell whether a row holds only numbers and the marks of missing ones."""
    others = [str(cell) for k, cell in enumerate(row.cells) if k not in row.numeric]
    return bool(row.numeric) and all(map(MISSING.fullmatch, others)) and not is_title([row])


def _restarts(table: Table, rows: list[Row]) -> bool:
    """Tell whether some rows go through the values of a table's first column again."""
    old, new = ({row.cells[row.numeric[0]] for row in part} for part in (table.rows, rows))
    return len(old & new) > 2


def _headed(sheet: str, above: list[Row], rows: list[Row]) -> Table:
    """Return a table with the headings that stand above some rows of numbers."""
    width = mode(len(row.cells) for row in rows) if rows else 0
    lines = [(k, _words(row, width)) for k, row in enumerate(above) if k >= len(above) - NEAR]
    lines = [(k, words) for k, words in lines if sum(not MISSING.fullmatch(w) for w in words) > 1]
    lines = [(k, words) for k, words in lines if _known(words) > 1 or not KEYS.match(above[k].text)]
    of_units = [(k, words) for k, words in lines if _holds_units(words)]
    named = [line for line in lines if line not in of_units and not above[line[0]].numeric]
    # A heading may be broken over two rows.
    joined = [
        (k, [f"{a} {b}".strip() for a, b in zip_longest(upper, lower, fillvalue="")])
        for (_, upper), (k, lower) in pairwise(named)
    ]
    k, headings = max(named[::-1] + joined, key=lambda line: _known(line[1]), default=(0, []))
    filled = sum(word != "" for word in headings)
    if _known(headings) < 2 and not (rows and filled >= 0.6 * len(rows[0].numeric) and filled):
        k, headings = len(above), []
    units = next((words for j, words in of_units if j > k), None) or next(
        (w for j, w in of_units if j in (k - 1, len(above) - 1) and not DETAIL.match(w[0])), []
    )
    # Any other text between the headings and the numbers may be units that are not known.
    below = [words for j, words in lines if j > k and not is_title([above[j]])]
    units = units or (below[0] if below else [])
    if units and not headings:
        k, headings = of_units[-1][0], [""] * len(units)
    labelled = headings and LABEL.fullmatch(headings[0]) and not _known(headings[:1])
    if labelled and any(row.numeric[0] == 0 for row in rows):  # but the rows are not
        units = units[1:] if units and not looks_like_unit(units[0]) else units
        headings = headings[1:]
    number = above[k].number if headings else rows[0].number if rows else 0
    titles = [row for row in above[k + 1 :] if is_title([row])]  # between headings and numbers
    return Table(sheet, above[:k] + titles, headings, units, number)


def _known(words: list[str]) -> int:
    return sum(understood(word)[0] is not None or word in ("h", "n") for word in words)


def _holds_units(words: list[str]) -> bool:
    filled = [word for word in words if word and not LABEL.fullmatch(word)]
    units = sum(looks_like_unit(word) or bool(re.fullmatch(r"\[.*\]", word)) for word in filled)
    return units >= max(len(filled) / 2, 1) and _known(words) < 2


def _words(row: Row, width: int) -> list[str]:
    """Return the cells of a row of text. Where blanks separate them, find those that belong."""
    if not row.line:
        return [str(cell) for cell in row.cells]
    line = row.line.strip().lstrip("#%! ")
    ways = [re.split(gap, line) for gap in (r" *\t *", r"\s{2,}", r"\s*[,;]\s*")]
    ways += [[str(cell) for cell in row.cells], list(_phrases(line))]
    return next((way for way in ways if len(way) == width), ways[0 if "\t" in line else -1])


def _phrases(line: str) -> Iterator[str]:
    words = re.findall(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])*|[\[(][^\])]*[\])]", line)
    while words:
        count = next((n for n in (4, 3, 2) if _is_one_name(words[:n])), 1)
        yield " ".join(words[:count])
        del words[:count]


def _is_one_name(words: list[str]) -> bool:
    return bool(understood(" ".join(words))[0] or quantity_named(" ".join(words)))


def _drop_misfits(table: Table) -> None:
    """Leave out the rows whose cells may have slipped sideways, and those that sum up others."""
    if not table.rows:
        return
    width, usual, kept = table.width, mode(len(row.cells) for row in table.rows), []
    for row in table.rows:
        if SUMMARY.fullmatch(str(row.cells[0])):
            table.left_out.append((row.number, "it sums up other rows"))
        elif len(row.cells) < width or row.numeric[-1] >= max(usual, len(table.headings)):
            table.left_out.append((row.number, f"it has {len(row.cells)} cells, not {usual}"))
        else:
            kept.append(row)
    table.rows = kept
