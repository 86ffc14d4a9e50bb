"""The files of a fit: the fluid for a job, and the data beside the fit as a table."""

import csv
import io
from typing import Any

import tomli_w

from hpcsolver import __version__
from hpcsolver.fitting.account import Account
from hpcsolver.fitting.exports.curves import SWEEP
from hpcsolver.fitting.fit import Fitted

HEADER = """\
# A fluid in SI units, fitted by hpcsolver {version}. A job takes it in with
#
#     [fluid]
#     from = "{name}"
#     density = ...
"""


def fluid_text(fitted: Fitted, name: str, account: Account) -> str:
    """Return the table [fluid] as TOML, with the account of its fit as a comment at the end."""
    fluid = _rounded(fitted.fluid)
    modes = fluid.pop("mode", [])
    sections = [HEADER.format(version=__version__, name=name), tomli_w.dumps({"fluid": fluid})]
    sections += ["[[fluid.mode]]\n" + tomli_w.dumps(mode) for mode in modes]
    lines = [*account.lines, *(f"Warning: {text}" for text in account.warnings)]
    printable = ("".join(c if c.isprintable() else "?" for c in line) for line in lines)
    return "\n".join([*sections, *(f"# {line}".rstrip() for line in printable), ""])


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_rounded(entry) for entry in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value


def points_text(fitted: Fitted) -> str:
    """Return every point in use as CSV, at the reference temperature: this is the master curve."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["file", "line", "test", "rate", "t", "quantity", "measured", "fitted"])
    for curve, values in zip(fitted.curves, fitted.values):
        names = ["storage_modulus", "loss_modulus"] if curve.kind == SWEEP else ["stress"]
        for line, rate, x, *pair in zip(curve.lines, curve.rates, curve.x, curve.y, values):
            place = [
                curve.section.path,
                line,
                curve.kind,
                f"{rate:.7g}",
                f"{x:.7g}" * curve.is_start_up,
            ]
            writer.writerows([*place, n, f"{a:.7g}", f"{b:.7g}"] for n, a, b in zip(names, *pair))
    return text.getvalue()
