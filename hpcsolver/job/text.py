"""From the bytes of a job file, as any editor saves them, to TOML's tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hpcsolver.errors import suggestion
from hpcsolver.runtime.text import decoded
from hpcsolver.settings.grammar import DECIMAL_COMMA, quoted
from hpcsolver.settings.limits import MAX_FILE_BYTES
from hpcsolver.settings.spelling import Fault

PATH_VALUE = re.compile(r'(\b(?:file|from)"?\s*=\s*")((?:[^"\\\n]|\\.)*)"', re.IGNORECASE)
LONE_BACKSLASH = re.compile(r'\\(\\|"|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})?')
# What a line that TOML refuses may look like, and the cure.
SYNTAX_CURES = (
    ("^```", "Remove the fence that came with a copy from a web page."),
    ("[\u2018\u2019\u201c\u201d\u201e]", 'Use straight quotes ("), not typographic ones.'),
    (r"=\s*[-+]?\d*,\d", DECIMAL_COMMA),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "A number needs digits on both sides of its point, as in 0.5."),
    (r"\\", "Use / in paths."),
    (r"^\s*\[[^\]\"=]*\w \w", 'Put a name with spaces in quotes, as in [boundary."top wall"].'),
    (r"^[^=\"]*[^\x00-\x7f]", 'Put a name with accents in quotes, as in [boundary."entrée"].'),
    (r"=[^\"']*[A-Za-z*/^(]", 'Put words and expressions in quotes, as in "1 - beta".'),
    ("", "Write each line as key = value, or as [table]."),
)


def read_tables(path: Path, what: str, cure: str) -> dict[str, Any]:
    """Return the tables of a TOML file, given what to call it, and the cure if it is missing."""
    try:
        return parse_toml(read_text(path))
    except FileNotFoundError:
        near = [str(other) for other in sorted(path.parent.glob("*.toml"))[:20]]
        raise Fault("", f"there is no such {what}. {suggestion(str(path), near) or cure}") from None
    except OSError as error:
        raise Fault("", f"the {what} cannot be read: {error.strerror}.") from None


def read_text(path: Path) -> str:
    """Return the text of a job file or a fluid file."""
    if path.is_dir():
        raise Fault("", f"this is a directory. Name the job file, such as {path / 'job.toml'}.")
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if data.startswith(b"$MeshFormat"):
        raise Fault("", "this is a mesh. Name a job file, which gives the mesh as mesh.file.")
    if len(data) > MAX_FILE_BYTES:
        raise Fault("", f"a job file's size limit is {MAX_FILE_BYTES} bytes. Is this the job file?")
    if b"\0" * 4 in data or re.search(r"[\1-\x08]", text := decoded(data)):
        raise Fault("", "this is not a text file. Save the job as plain text, in UTF-8.")
    return text


def parse_toml(text: str) -> dict[str, Any]:
    """Return the tables of a TOML text, or explain the line that is not TOML."""
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff")).replace("\u00a0", " ")
    try:
        tables = tomllib.loads(protect_paths(text))
    except RecursionError:
        raise Fault("", "lists or tables are nested too deeply. Is this the job file?") from None
    except ValueError as error:
        raise syntax_fault(text, str(error)) from None
    for name, sweep in tables.items():
        for swept in sweep if name.lower() == "sweep" and isinstance(sweep, dict) else ():
            for values in re.findall(rf"^[^#\n]*\b{re.escape(swept)}\s*=\s*(\[.*?\])", text, re.M):
                refuse_decimal_commas(f"sweep.{swept}", values)
    return tables


def protect_paths(text: str) -> str:
    r"""Keep the backslashes of "meshes\test.msh", where TOML would read \t as a tab."""

    def doubled(value: re.Match[str]) -> str:
        path = LONE_BACKSLASH.sub(lambda found: found[0] if found[1] else r"\\", value[2])
        return f'{value[1]}{path}"'

    return PATH_VALUE.sub(doubled, text)


def refuse_decimal_commas(key: str, values: str) -> None:
    """Refuse [0,1, 0,2], which is valid TOML but means [0.1, 0.2] to whoever typed it."""
    items = re.split(r",\s+", values.strip("[] "))
    numbers = all(re.fullmatch(r"[-+]?\d+(,\d+)?", item) for item in items)
    if numbers and len(items) > 1 and any("," in item for item in items):
        raise Fault(key, f"{quoted(values)} looks like decimal commas. {DECIMAL_COMMA}")


def syntax_fault(text: str, complaint: str) -> Fault:
    place = re.search(r" \(at line (\d+), column \d+\)", complaint)
    lines = text.split("\n")
    number = int(place[1]) if place else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()[:1000]
    cause = complaint.split(" (at ")[0][:200]
    if re.search("twice|overwrite|mutate|redefine|Duplicate", cause):
        cure = "Give each key and table once. Each of several modes starts with [[fluid.mode]]."
    elif re.search(r"Unclosed|Unterminated|Illegal character '\\n", cause) and not re.search(
        r"\\|\d\.(?!\d)", line
    ):
        cure = "Close each quote and bracket, with commas between the items of a list."
    else:
        code = line.split("#")[0]
        cure = next(cure for pattern, cure in SYNTAX_CURES if re.search(pattern, code))
    return Fault(f"line {number}", f"{quoted(line)} is not valid TOML ({cause}). {cure}")
