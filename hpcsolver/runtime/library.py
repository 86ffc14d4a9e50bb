"""Shared libraries, cached under a hash of all that went into them."""

from __future__ import annotations

import ctypes
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.runtime.parallel import Comm, together
from hpcsolver.runtime.prototypes import declare

FLAGS = (
    "-O2",
    "-shared",
    "-fPIC",
    "-fno-math-errno",
    "-fno-strict-aliasing",
    "-ffp-contract=fast",
    "-w",
    "-march=native",
)
# What a compiler says of that last flag if it lacks it, or if its assembler is too old for it.
REFUSED = re.compile(
    r"""[ '"]-march\b|(no such|unsupported) instruction|does not support `|unknown architect"""
)
CRASHED = re.compile(r"signal|Stack dump")  # Clang then repeats its whole command line
ATTEMPTS = 3  # as a signal for the whole job, such as Slurm's warning, ends the compiler too
MOST_COMPILERS = 4  # of one rank: a login node has many cores, and many users
SEAL = hashlib.sha256().digest_size
PRELUDE = Path(__file__).with_name("memory.h").read_text(encoding="utf-8")


class Source:
    """C that is written and compiled only if the cache lacks it.

    `recipe` is any text that changes whenever the C would, and `definitions` is the part of the C
    with the functions that Python calls. The recipe's lines tell how long compiling will take.
    """

    def __init__(self, name: str, recipe: str, text: Callable[[], str], definitions: str) -> None:
        self.text, self.definitions, self.effort = text, definitions, recipe.count("\n")
        digest = hashlib.sha256(repr((recipe, PRELUDE, FLAGS, _processor())).encode())
        self.filename = f"{name}-{digest.hexdigest()[:24]}.so"

    @classmethod
    def of_file(cls, path: Path, **constants: int) -> Source:
        """Return one of the package's own C files, with the headers that it includes."""
        text = "".join(f"#define {name} {value}\n" for name, value in constants.items())
        text += re.sub(
            r'#include "(.+)"',
            lambda header: (path.parent / header[1]).read_text(encoding="utf-8"),
            path.read_text(encoding="utf-8"),
        )
        return cls(path.stem, text, lambda: text, text)


def load(sources: Sequence[Source], comm: Comm | None) -> list[ctypes.CDLL]:
    """Return the libraries.

    With a communicator the call is collective, and the ranks that share a type of processor and a
    disk share the work.
    """
    for group in (_processor(), (_processor(), platform.node())) if comm is not None else ():
        assert comm is not None
        missing = _missing(sources)
        wanting = comm.allgather(group if missing else None)
        if not any(wanting):
            break
        peers = [rank for rank, other in enumerate(wanting) if other == group]
        with together(comm):
            if missing:
                _compile_all(_shared_out(missing, len(peers))[peers.index(comm.rank)], len(peers))
    _compile_all(_missing(sources), 1)
    libraries = (_open(s.filename) or _compile(s.text(), s.filename) for s in sources)
    return [declare(library, source.definitions) for library, source in zip(libraries, sources)]


def load_file(path: Path, comm: Comm | None, **constants: int) -> ctypes.CDLL:
    """Return the library for one of the package's own C files."""
    return load([Source.of_file(path, **constants)], comm)[0]


def _missing(sources: Sequence[Source]) -> list[Source]:
    """Return those that the cache lacks, the slowest to compile first."""
    missing = {s.filename: s for s in sources if not _open(s.filename)}.values()
    return sorted(missing, key=lambda source: -source.effort)


def _shared_out(sources: Sequence[Source], ranks: int) -> list[list[Source]]:
    """Give each in turn to the rank that has the least to do."""
    shares: list[list[Source]] = [[] for _ in range(ranks)]
    for source in sources:
        min(shares, key=lambda share: sum(s.effort for s in share)).append(source)
    return shares


def _compile_all(sources: Sequence[Source], ranks: int) -> None:
    """Compile side by side, on the cores that the other ranks leave idle."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(min(MOST_COMPILERS, max(1, (cores or 1) // ranks))) as pool:
        for task in [pool.submit(_compile, s.text(), s.filename) for s in sources]:
            task.result()


def pointer(array: np.ndarray[Any, Any] | None, dtype: type = np.float64) -> ctypes.c_void_p:
    """Return the address of an array for C, having checked that C will read it rightly."""
    if array is None:
        return ctypes.c_void_p()
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"expected a contiguous array of {dtype.__name__}, not {array.dtype}")
    return ctypes.c_void_p(array.ctypes.data)


def pointers(*members: Any) -> Any:
    """Return a row of addresses, which C reads as an array or as a struct."""
    return (ctypes.c_void_p * len(members))(*members)


@cache
def _processor() -> str:
    """Tell processor types apart, since a cluster's nodes differ but share a home directory."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().partition("\n\n")[0].splitlines() if info.exists() else []
    features = [line for line in lines if line.startswith(("flags", "Features"))]
    return repr((platform.machine(), platform.system(), features))


def cache_folder() -> Path:
    """Return the user's own cache, which may not exist yet."""
    return _folders()[0]


def _folders() -> list[Path]:
    """Return the places for the cache, best first."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    first = os.environ.get("HPCSOLVER_CACHE") or os.path.join(home, "hpcsolver")
    return [Path(first).absolute(), Path(tempfile.gettempdir(), f"hpcsolver-{os.getuid()}")]


def _is_ours(folder: Path) -> bool:
    """Anyone can make a folder in the temporary directory, and its code would run as this user."""
    return folder == _folders()[0] or folder.lstat().st_uid == os.getuid()


def _open(filename: str) -> ctypes.CDLL | None:
    for folder in _folders():
        try:
            if _is_ours(folder):
                return _from_memory(folder / filename)
        except OSError:
            continue
    return None


def _sealed(code: bytes) -> bytes:
    """Return a library with its hash at the end, where the loader does not look."""
    return code + hashlib.sha256(code).digest()


@cache
def _from_memory(path: Path) -> ctypes.CDLL:
    """Load a copy. On NFS, a process dies if another node replaces or deletes a file it has mapped.

    The copy stays open, since the loader would take a later one of the same number for this one.
    """
    code = path.read_bytes()
    if code != _sealed(code[:-SEAL]):  # the loader would die of a bus error
        raise OSError(f"{path} is truncated or damaged")
    with suppress(AttributeError, OSError):  # not Linux, or a Linux that forbids it
        copy = os.memfd_create(path.name)
        with open(copy, "wb", closefd=False) as file:
            file.write(code)
        return ctypes.CDLL(f"/proc/self/fd/{copy}")
    return ctypes.CDLL(str(path))


def _compiler() -> list[str]:
    for command in (shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]):
        if command and shutil.which(command[0]):
            return command
    raise InputError(
        "No C compiler was found, and the kernels are compiled on first use. On Debian or Ubuntu: "
        "sudo apt-get install gcc libc6-dev. On a cluster, load a GCC or Clang module, or set CC."
    )


def _compile(source: str, filename: str) -> ctypes.CDLL:
    compiler, complaint = _compiler(), ""
    for folder in _folders():
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not _is_ours(folder):
                continue
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                code, built = Path(scratch, "source.c"), Path(scratch, filename)
                code.write_text(PRELUDE + source, encoding="utf-8")
                _build(compiler, code, built)
                built.write_bytes(_sealed(built.read_bytes()))
                if library := _open(filename):  # another job was quicker
                    return library
                built.replace(folder / filename)  # others see it whole or not at all
                return _from_memory(folder / filename)
        except OSError as error:
            complaint = str(error)
    raise InputError(
        f"The kernels could not be compiled with {compiler[0]}: {complaint}\n"
        "Set CC to a working GCC or Clang, and HPCSOLVER_CACHE to a folder with free space."
    )


def _build(compiler: list[str], code: Path, built: Path) -> None:
    """Compile, for this very processor unless the compiler says that it cannot."""
    flags: tuple[str, ...] = FLAGS
    for _ in range(ATTEMPTS):
        command = [*compiler, *flags, str(code), "-o", str(built), "-lm"]
        done = subprocess.run(
            command, capture_output=True, errors="replace", env=os.environ | {"LC_ALL": "C"}
        )
        if done.returncode == 0:
            return
        if 0 < done.returncode < 128 and not CRASHED.search(done.stderr):
            flags = FLAGS[:-1] if REFUSED.search(done.stderr) else flags
    raise ChildProcessError(done.stderr.strip()[-600:] or f"it ended with status {done.returncode}")
