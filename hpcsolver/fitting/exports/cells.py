"""From the bytes of a text file or a workbook to rows of cells."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path

from hpcsolver.errors import InputError
from hpcsolver.fitting.exports.numbers import Cell, is_number
from hpcsolver.runtime.text import decoded

MAX_BYTES = 20_000_000
MAX_UNPACKED_BYTES = 200_000_000  # of a workbook
MAX_EMPTY_CELLS = 5_000_000  # among the filled ones of a sheet
SEPARATORS = ("\t", ";", "|", ",", " ")  # the surest first. A space stands for any run of blanks
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx and .ods begin, and how .xls does
# An export is nearly all digits, so only a rheometer's symbols show its code page. Of 1122 short
# samples, charset-normalizer 3.5 garbles the headings of 155 at best, and this rule those of 29.
CODE_PAGES = ("cp1252", "gbk", "cp932", "cp949", "cp950", "cp850", "mac-roman", "cp1253")
ENCODINGS = (*(("utf-8", page) for page in CODE_PAGES), ("utf-16-le",), ("utf-16-be",))
SYMBOLS = re.compile(r"°[C)\]]|℃|Pa[·・]s|[µμ]N|[ηωγδ][*′'\s]")
CONTROL = re.compile(r"[\1-\x08\x0e-\x19]")
INVISIBLE = re.compile(r"[\0\x1a\u00ad\u200b-\u200f\ufeff]|\x1b\[[\d;]*m")
LOOK_ALIKES = str.maketrans("\u2212\u2013", "--")
LOOK_ALIKES |= {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # East Asia's wide forms
SAVE_AGAIN = "Export it from the instrument's program as text, CSV or Excel."


@dataclass
class Row:
    number: int  # as an editor or a spreadsheet counts
    cells: list[Cell]
    line: str = ""  # kept where blanks separate the cells, since a heading may hold blanks too

    @cached_property
    def numeric(self) -> list[int]:
        """The positions of its numbers."""
        return [k for k, cell in enumerate(self.cells) if is_number(cell)]

    @cached_property
    def text(self) -> str:
        return " ".join(str(cell) for cell in self.cells if cell != "")


@dataclass
class Sheet:
    name: str  # empty for a text file
    rows: list[Row]  # those that are not blank


def read_sheets(path: Path) -> list[Sheet]:
    """Return the sheets of a workbook, or the one of a text file, whatever its name ends in."""
    if path.is_dir():
        raise InputError(f"{path} is a directory. Name its files, as in {path / '*'}.")
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB. "
            "Export only the steps and columns to fit, without waveforms."
        )
    sheets = _workbook(path, data) if data.startswith(WORKBOOKS) else [_text(path, data)]
    return [Sheet(sheet.name, [row for row in sheet.rows if row.text]) for sheet in sheets]


def _workbook(path: Path, data: bytes) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
                    "Copy the sheets to fit into a workbook of their own."
                )
            for part in archive.namelist():
                _refuse_stray_cells(path, archive.read(part) if part.endswith(".xml") else b"")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        grids = {n: book.get_sheet_by_name(n).to_python(False) for n in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"{path} is no workbook that can be read: {error}. {SAVE_AGAIN}") from None
    return [
        Sheet(name, [Row(k, [*map(_cell, row)]) for k, row in enumerate(grid, 1) if {*row} != {""}])
        for name, grid in grids.items()
    ]


def _refuse_stray_cells(path: Path, xml: bytes) -> None:
    """Refuse a sheet that is huge and almost empty, since it is read as a full rectangle."""
    filled = [*_filled_in_xlsx(xml), *_filled_in_ods(xml)]
    rows, columns = map(max, zip((0, 0), *filled))
    if rows * columns > MAX_EMPTY_CELLS + 10 * len(filled):
        raise InputError(
            f"{path} has a sheet that reaches row {rows} and column {columns}, though only "
            f"{len(filled)} of its cells are filled. Delete the stray cells far from the table "
            "(Ctrl+End goes there), or save the table as CSV."
        )


def _filled_in_xlsx(xml: bytes) -> Iterator[tuple[int, int]]:
    for letters, row in re.findall(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]+)(\d+)"[^<>]*(?<!/)>', xml):
        yield int(row), reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


def _filled_in_ods(xml: bytes) -> Iterator[tuple[int, int]]:
    row = column = 0
    for kind, attributes in re.findall(rb"<table:table(-row|-cell|)\b(?!-)([^<>]*)>", xml):
        count = int(found[1]) if (found := re.search(rb'-repeated="(\d+)"', attributes)) else 1
        if kind == b"-cell":
            column += count
        else:
            row, column = row + count if kind else 0, 0
        if b"value-type" in attributes:
            yield row, column


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, str) and is_number(value):
        return value
    text = " ".join(INVISIBLE.sub("", str(value)).translate(LOOK_ALIKES).split())
    return re.sub(r"""^(?:'|=")(?=[-+.,\d])(.*?)["']?$""", r"\1", text)  # a number kept as text


def _text(path: Path, data: bytes) -> Sheet:
    """Split at the separator that leaves the most digits in cells that are numbers.

    Titles and decimal commas defeat csv.Sniffer: it finds no separator in 16 of 34 sample exports.
    """
    data = data.removesuffix(b"\n") if len(data) % 2 else data  # a stray end to UTF-16
    texts = dict.fromkeys(decoded(data, *encodings) for encodings in ENCODINGS)
    text = max(texts, key=lambda t: (bool(re.search("[0-9]{2}", t)), len(SYMBOLS.findall(t))))
    if len(CONTROL.findall(text)) > len(text) / 200:
        raise InputError(f"{path} is neither text nor a workbook. {SAVE_AGAIN}")
    lines = text.split("\n")
    sample = lines[:: len(lines) // (60 if len(data) > 50_000 else 600) + 1]
    scores = [
        sum(len(str(row.cells[k])) for row in rows if len(row.numeric) > 1 for k in row.numeric)
        for rows in (_rows(sample, separator) for separator in SEPARATORS)
    ]
    scores = scores if any(scores) else [separator in "".join(sample) for separator in SEPARATORS]
    separator = next(s for s, score in zip(SEPARATORS, scores) if score >= 0.8 * max(scores))
    return Sheet("", _rows(lines, separator))


def _rows(lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        split = [re.findall(r'"([^"]*)"(?!\S)|(\S+)', line) for line in lines]
        return [
            Row(k + 1, [_cell(a or b) for a, b in words], lines[k]) for k, words in enumerate(split)
        ]
    rows, k = [], 0
    while k < len(lines):
        cells, taken = _split(lines[k : k + 4], separator)
        rows.append(Row(k + 1, [_cell(cell) for cell in cells]))
        k += taken
    return rows


def _split(lines: list[str], separator: str) -> tuple[list[str], int]:
    """Return the cells of the first line, and how many lines they take: quotes may span a few."""
    for strict in (True, False) if '"' in lines[0] else ():
        reader = csv.reader(
            [f"{line}\n" for line in (lines if strict else lines[:1])],
            delimiter=separator,
            skipinitialspace=True,
            strict=strict,
        )
        with suppress(csv.Error):
            cells = next(reader)
            return cells[0].split(separator) if len(cells) == 1 else cells, reader.line_num
    return lines[0].split(separator), 1
