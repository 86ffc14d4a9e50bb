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
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.native.prototypes import declare
from hpcsolver.parallel import Comm, together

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
PRELUDE = Path(__file__).with_name("memory.h").read_text(encoding="utf-8")


def load(
    name: str, recipe: str, source: Callable[[], str], definitions: str, comm: Comm | None
) -> ctypes.CDLL:
    """Return the library for a source, which is made and compiled only if the cache lacks it.

    `recipe` is any text that changes whenever the source would, and `definitions` the part of the
    source with the functions that Python calls. With a communicator the call is collective, and
    one rank compiles for all those that share its processor type and its disk.
    """
    digest = hashlib.sha256(repr((recipe, PRELUDE, FLAGS, _processor())).encode()).hexdigest()[:24]
    filename = f"{name}-{digest}.so"
    for group in (filename, (filename, platform.node())) if comm is not None else ():
        assert comm is not None
        wanting = comm.allgather(None if _open(filename) else group)
        if not any(wanting):
            break
        with together(comm):
            if wanting[comm.rank] and wanting.index(group) == comm.rank:
                _compile(source(), filename)
    return declare(_open(filename) or _compile(source(), filename), definitions)


def load_file(path: Path, comm: Comm | None, **constants: int) -> ctypes.CDLL:
    """Return the library for one of the package's own C files, with the headers beside it."""
    source = "".join(f"#define {name} {value}\n" for name, value in constants.items())
    source += re.sub(
        r'#include "(.+)"',
        lambda header: path.with_name(header[1]).read_text(encoding="utf-8"),
        path.read_text(encoding="utf-8"),
    )
    return load(path.stem, source, lambda: source, source, comm)


def pointer(array: np.ndarray[Any, Any] | None, dtype: type = np.float64) -> ctypes.c_void_p:
    """Return the address of an array for C, having checked that C will read it rightly."""
    if array is None:
        return ctypes.c_void_p()
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"expected a contiguous array of {dtype.__name__}, not {array.dtype}")
    return ctypes.c_void_p(array.ctypes.data)


@cache
def _processor() -> str:
    """Tell processor types apart, since a cluster's nodes differ but share a home directory."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().partition("\n\n")[0].splitlines() if info.exists() else []
    features = [line for line in lines if line.startswith(("flags", "Features"))]
    return repr((platform.machine(), platform.system(), features))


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


@cache
def _from_memory(path: Path) -> ctypes.CDLL:
    """Load a copy. On NFS, a process dies if another node replaces or deletes a file it has mapped.

    The copy stays open, since the loader would take a later one of the same number for this one.
    """
    code = path.read_bytes()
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
