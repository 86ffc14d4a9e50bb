"""The rheometer's tables as one picture."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcsolver.physics.models import Tensor
from hpcsolver.studies.rheometer import EXTENSIONS, Table


def plot(tables: Mapping[str, Table], title: str) -> Figure:
    """Draw six panels on logarithmic axes, in the job's own units."""
    figure = Figure((13, 7.5))
    # Fixed margins, and no minor ticks below: laying those out takes longer than all the tests.
    figure.subplots_adjust(0.06, 0.07, 0.985, 0.9, wspace=0.22, hspace=0.3)
    figure.suptitle(title, parse_math=False)
    panels = figure.subplots(2, 3).ravel()
    shear, waves = tables["steady_shear"], tables["oscillation"]
    rates, frequencies = shear["shear_rate"], waves["angular_frequency"]

    curves = {
        "η": (rates, shear["viscosity"]),
        "|η*| at ω = rate": (frequencies, waves["complex_viscosity"]),
    }
    _panel(panels[0], "Steady shear", "shear rate", "viscosity", curves)

    stresses = {"shear stress": shear["shear_stress"], "N₁": shear["N1"], "−N₂": -shear["N2"]}
    curves = {name: (rates, stress) for name, stress in stresses.items()}
    _panel(panels[1], "Steady shear", "shear rate", "stress", curves)

    curves = {
        "G′": (frequencies, waves["storage_modulus"]),
        "G″": (frequencies, waves["loss_modulus"]),
    }
    _panel(panels[2], "Oscillation", "angular frequency ω", "modulus", curves)

    curves = _by_rate(tables["start_up_shear"], "shear_rate", "viscosity")
    _panel(panels[3], "Start-up of shear", "time", "viscosity η⁺", curves)

    curves = _by_rate(tables["start_up_extension"], "extension_rate", "uniaxial_viscosity")
    _panel(panels[4], "Start-up of uniaxial extension", "time", "extensional viscosity", curves)

    steady = tables["steady_extension"]
    curves = {name: (steady["extension_rate"], steady[f"{name}_viscosity"]) for name in EXTENSIONS}
    _panel(panels[5], "Steady extension", "extension rate", "extensional viscosity", curves)
    return figure


def _by_rate(table: Table, rate: str, column: str) -> dict[str, tuple[Tensor, Tensor]]:
    rows = {value: table[rate] == value for value in np.unique(table[rate])}
    return {f"rate {value:g}": (table["t"][at], table[column][at]) for value, at in rows.items()}


def _panel(
    axes: Axes, title: str, x_label: str, y_label: str, curves: Mapping[str, tuple[Tensor, Tensor]]
) -> None:
    axes.set(title=title, xlabel=x_label, ylabel=y_label, xscale="log", yscale="log")
    axes.grid(alpha=0.3)
    axes.minorticks_off()
    for label, (x, y) in curves.items():
        if (y > 0).any():
            axes.plot(x, np.where(y > 0, y, np.nan), "-" if len(x) > 1 else "o", label=label)
    if axes.lines:
        axes.legend()
        low, high = axes.get_ylim()
        if high < 100 * low:  # whole decades, so that there are two ticks to read from
            axes.set_ylim(
                10 ** np.floor(np.log10(low) - 0.01), 10 ** np.ceil(np.log10(high) + 0.01)
            )
