"""Tell whether the files that a mesh is made from have changed, without making it."""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

from hpcsolver.mesh.making.geo import script_text

# The words by which a script reads something, and the file's name if it is written out in full.
READING = re.compile(
    r'\b(Include|Merge|ShapeFromFile)\b[\s(]*"([^"]*)"'
    r"|\b(?:Include|Merge|MergeWithBoundingBox|\w+FromFile|FileName|FileExists|GetEnv"
    r"|CommandLine|System|SystemCall)\b"
)


def fingerprint(path: Path) -> str:
    """Return a hash of a mesh file, or of a script with all that it reads, but for comments.

    It is empty if that cannot be told, as for a script that computes the name of a file.
    """
    is_script, options = path.suffix.lower() == ".geo", Path(f"{path}.opt")
    try:
        hashes = list(_hashes(path, is_script))
        if is_script and options.exists():  # Gmsh reads this one unasked
            hashes += _hashes(options, is_script=True)
    except (OSError, LookupError):
        return ""
    return hashlib.sha256(b"".join(hashes)).hexdigest()


def _hashes(path: Path, is_script: bool, above: frozenset[Path] = frozenset()) -> Iterator[bytes]:
    if not is_script:
        with path.open("rb") as file:
            yield hashlib.file_digest(file, "sha256").digest()
    elif path.resolve() not in above:
        text = script_text(path)
        yield hashlib.sha256(" ".join(text.split()).encode()).digest()
        for command, name in READING.findall(text):
            if not name:
                raise LookupError
            is_script = command == "Include" or name.lower().endswith(".geo")
            yield from _hashes(path.parent / name, is_script, above | {path.resolve()})
