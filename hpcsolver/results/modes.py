"""How the modes of [stability] are stored among the fields of a frame."""

import re
from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.results.result import Result

STORED = re.compile(r"mode\d+_.+")
SMALL = 1e-3  # of the flow's speed: a disturbance that is still linear after growing tenfold


def stored_name(number: int, field: str, is_imaginary: bool = False) -> str:
    """Return the name of one field of a mode, counted from 1 as in eigenvalues.csv."""
    return f"mode{number}_{field}{'_imag' * is_imaginary}"


def picture(result: Result, number: int) -> tuple[str, Floats]:
    """Return the name and the real part of the field that shows a mode best."""
    names = [name for name in result.field_names if name[:2] == "u_"]
    others = [name for name in result.field_names if name.startswith(("Psi", "temperature"))]
    for group in filter(None, (names, others)):
        fields = result.fields([stored_name(number, name) for name in group])
        name, values = max(fields.items(), key=lambda item: np.abs(item[1]).max())
        if np.abs(values).max() > 0.1:  # the leading field of a mode has the size 1
            break
    return name, values


def listed(result: Result) -> list[dict[str, Any]]:
    """Return what summary.json says of the modes that a result's present frame has stored."""
    if not result.summary["stability"]:
        raise InputError(f"{result.directory} has no modes. Run its job with a [stability] table.")
    shown = result.values[result._frame(None)]
    found = [r["modes"] for r in result.summary["stability"] if r["value"] in (None, shown)]
    return list(found[-1][: result.job["stability"]["count"]]) if found else []


def wavenumber_of(result: Result, number: int) -> float:
    """Return the k of a stored mode, which goes as e^(σt + ikz)."""
    return float(listed(result)[number - 1].get("wavenumber", 0))


def amplitude_of(result: Result, number: int, given: float | None) -> float:
    """Return the factor for a mode of a result's present frame, or refuse a missing mode."""
    if not result.summary["stability"]:
        raise InputError("that run has no modes. Run it with a [stability] table.")
    names = [name for name in result.field_names if name.startswith(stored_name(number, ""))]
    if not any(field.any() for field in result.fields(names).values()):
        cure = "Choose a lower initial.mode, or run it with a higher stability.count."
        raise InputError(f"that flow has no mode {number}. {cure}")
    if wavenumber_of(result, number):
        cure = "Choose a mode with the wavenumber 0, or find it again on a 3D mesh."
        raise InputError(f"mode {number} varies across the 2D mesh, which cannot hold it. {cure}")
    if given is not None:
        return given

    def largest(start: str) -> float:
        fields = result.fields([name for name in result.field_names if name.startswith(start)])
        return float(np.max(np.linalg.norm([*fields.values()], axis=0)))

    if largest("u_") < 1e-12 * np.ptp(result.points):
        raise InputError(
            "that fluid is at rest, which gives a mode no size. Add initial.amplitude."
        )
    # A mode may warm or stretch the fluid, and hardly move it.
    sizes = {"u_": largest("u_"), "Psi": 10, "temperature": 0.01 * largest("temperature") or 1}
    return SMALL / max(largest(stored_name(number, name)) / size for name, size in sizes.items())
