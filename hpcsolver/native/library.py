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
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.parallel import Comm, together

FLAGS = (
    "-O2",
    "-shared",
    "-fPIC",
    "-fno-math-errno",
    "-fno-strict-aliasing",
    "-ffp-contract=fast",
    "-w",
)


def load(name: str, recipe: str, source: Callable[[], str], comm: Comm | None) -> ctypes.CDLL:
    """Return the library for a source, which is made and compiled only if the cache lacks it.

    `recipe` is any text that changes whenever the source would. With a communicator the call is
    collective, and one rank compiles for all those that share its processor type and its disk.
    """
    digest = hashlib.sha256(repr((recipe, FLAGS, _processor())).encode()).hexdigest()[:24]
    filename = f"{name}-{digest}.so"
    for group in (filename, (filename, platform.node())) if comm is not None else ():
        assert comm is not None
        wanting = comm.allgather(None if _open(filename) else group)
        if not any(wanting):
            break
        with together(comm):
            if wanting[comm.rank] and wanting.index(group) == comm.rank:
                _compile(source(), filename)
    return _open(filename) or _compile(source(), filename)


def load_file(path: Path, comm: Comm | None, **constants: int) -> ctypes.CDLL:
    """Return the library for one of the package's own C files, with the headers beside it."""
    source = "".join(f"#define {name} {value}\n" for name, value in constants.items())
    source += re.sub(
        r'#include "(.+)"',
        lambda header: path.with_name(header[1]).read_text(encoding="utf-8"),
        path.read_text(encoding="utf-8"),
    )
    return load(path.stem, source, lambda: source, comm)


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
                return ctypes.CDLL(str(folder / filename))
        except OSError:
            continue
    return None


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
                code.write_text(source, encoding="utf-8")
                for target in (["-march=native"], []):
                    command = [*compiler, *FLAGS, *target, str(code), "-o", str(built), "-lm"]
                    done = subprocess.run(command, capture_output=True, text=True, check=False)
                    if done.returncode == 0:
                        built.replace(folder / filename)  # others see it whole or not at all
                        return ctypes.CDLL(str(folder / filename))
                    complaint = done.stderr.strip()[-600:]
        except OSError as error:
            complaint = str(error)
    raise InputError(
        f"The kernels could not be compiled with {compiler[0]}: {complaint}\n"
        "Set CC to a working GCC or Clang, and HPCSOLVER_CACHE to a folder with free space."
    )
