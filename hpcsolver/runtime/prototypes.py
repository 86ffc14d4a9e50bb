"""Tells ctypes what C functions take and return. Left alone, it passes any number as an int."""

import ctypes
import re
from typing import Any

NO_MEMORY = -1  # as in memory.h
TYPES = {"void": None, "int": ctypes.c_int, "int64_t": ctypes.c_int64, "double": ctypes.c_double}
DEFINITION = re.compile(r"^(?!static|typedef)(\w+ \*?)(\w+)\(([^;{]*)\) \{", re.MULTILINE)


class Int(ctypes.c_int):
    """An argument that refuses what does not fit, where c_int would drop the high bits."""

    @classmethod
    def from_param(cls, value: Any) -> Any:
        """Return the value for C."""
        if not -(2**31) <= value < 2**31:
            raise OverflowError(f"{value} does not fit in 32 bits")
        return ctypes.c_int.from_param(value)


def declare(library: ctypes.CDLL, source: str) -> ctypes.CDLL:
    """Give the library's functions the types that they have in its source."""
    for result, name, parameters in DEFINITION.findall(source):
        function, types = getattr(library, name), map(_type, parameters.split(","))
        function.argtypes = [Int if kind is ctypes.c_int else kind for kind in types]
        function.restype = _type(result)
        if function.restype:
            function.errcheck = _allocated
    return library


def _type(declaration: str) -> Any:
    return ctypes.c_void_p if "*" in declaration else TYPES[declaration.split()[0]]


def _allocated(result: Any, function: Any, _arguments: Any) -> Any:
    if result in (NO_MEMORY, None):
        raise MemoryError(f"Unable to allocate the arrays of the C function {function.__name__}")
    return result
