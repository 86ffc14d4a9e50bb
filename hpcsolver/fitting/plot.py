"""A picture of the data, the fit and the residuals, with a column for each kind of test."""

import io

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from hpcsolver.fitting.account import celsius
from hpcsolver.fitting.exports.curves import SWEEP, Curve
from hpcsolver.fitting.fit import Fitted
from hpcsolver.physics.models import Tensor


def picture(fitted: Fitted) -> bytes:
    """Return a PNG file."""
    kinds = list(dict.fromkeys(curve.kind for curve in fitted.curves))
    width = 5.6 * len(kinds) + 0.4
    figure = Figure((width, 6.5))
    # Fixed margins, no minor ticks and plain labels below: the layout would outlast the fit.
    figure.subplots_adjust(0.85 / width, 0.08, 1 - 0.2 / width, 0.95, wspace=0.2, hspace=0.06)
    panels = figure.subplots(2, len(kinds), sharex="col", height_ratios=[3, 1], squeeze=False)
    for kind, (top, bottom) in zip(kinds, panels.T):
        pairs = [pair for pair in zip(fitted.curves, fitted.values) if pair[0].kind == kind]
        _column(
            top, bottom, sorted(pairs, key=lambda pair: (pair[0].rate, pair[0].temperature or 0))
        )
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=110)
    return file.getvalue()


def _column(top: Axes, bottom: Axes, pairs: list[tuple[Curve, Tensor]]) -> None:
    first = pairs[0][0]
    colours = colormaps["turbo"](np.linspace(0.1, 0.9, len(pairs)))
    for (curve, fit), colour in zip(pairs, colours):
        scale = 1 if curve.kind == SWEEP else curve.rates
        label = celsius(curve.temperature) if curve.temperature else None
        label = f"{curve.rate:.3g} 1/s" if curve.is_start_up else label
        for k, face in enumerate([colour, "none"][: fit.shape[1]]):
            marks = {"color": colour, "markerfacecolor": face, "markersize": 3.5}
            top.plot(curve.x, curve.y[:, k] / scale, "o", label=None if k else label, **marks)
            top.plot(curve.x, fit[:, k] / scale, color="black", linewidth=0.9, zorder=3)
            bottom.plot(curve.x, 100 * (fit[:, k] / curve.y[:, k] - 1), "o", **marks)
    across = "time (s)" if first.is_start_up else "rate (1/s)"
    up = "viscosity (Pa s)"
    if first.kind == SWEEP:
        across, up = "angular frequency (rad/s)", "G′ (filled) and G″ (open) (Pa)"
    top.set(title=f"{first.kind.capitalize()}: data and fit", ylabel=up, xscale="log", yscale="log")
    bottom.set(xlabel=across, ylabel="fit / data − 1 (%)")
    bottom.axhline(0, color="black", linewidth=0.9)
    for axis, (low, high) in ((bottom.xaxis, top.get_xlim()), (top.yaxis, top.get_ylim())):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        if high < 30 * low:  # too few decades to read from
            axis.set_ticks([float(f"{tick:.3g}") for tick in np.geomspace(low, high, 7)[1:-1]])
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
        axes.minorticks_off()
    if top.get_legend_handles_labels()[1]:
        corner = "lower right" if first.kind == SWEEP or first.is_start_up else "upper right"
        top.legend(loc=corner, fontsize="small", ncols=1 + len(pairs) // 11)
