"""Charts of the monitors and of the solver's work."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from hpcsolver.elements.simplex import Floats

Steps = Sequence[Mapping[str, Any]]

MOST_CURVES = 10
MOST_MARKERS = 60
DECADES = 30  # a ratio of values from which a linear axis crowds the small ones into its corner


def outcome(step: Mapping[str, Any]) -> str:
    """Say whether a solve gave a row of monitors, only led to one, or failed."""
    if not step.get("converged", True):
        return "failed"
    return "converged" if step.get("requested", True) else "on the way"


def monitor(parameter: str, values: Floats, monitored: Floats, in_time: bool = False) -> Figure:
    """Draw one monitor against the swept parameter or time.

    An axis whose values span decades is logarithmic. Time stays linear, as do the even steps of
    a sweep. Beside a logarithmic sweep one decade is enough, so that power laws are straight.
    """
    figure = Figure((4.8, 3), layout="constrained")
    axes = figure.subplots()
    axes.plot(values, monitored, _style(len(values)), markersize=4)
    sizes = np.abs(values)
    crowded = np.median(sizes) < 0.3 * sizes.max()  # evenly spaced values have a half
    if logarithmic := not in_time and crowded and _spans(values, DECADES):
        axes.set_xscale(**_logarithmic(values))
    # A monitor that starts from rest has small values too, but only a few.
    small = np.median(np.abs(monitored)) < 0.1 * np.abs(monitored).max()
    if _spans(monitored, 10) if logarithmic else small and _spans(monitored, DECADES):
        axes.set_yscale(**_logarithmic(monitored))
    axes.set_xlabel(parameter, parse_math=False)
    axes.grid(alpha=0.3)
    return figure


def spectrum(
    found: Mapping[str, Floats], listed: Mapping[str, Floats], parameter: str | None, shown: float
) -> Figure:
    """Draw one flow's eigenvalues, and beside them the growth rates along the sweep."""
    figure = Figure((10, 3.6), layout="constrained")
    panels = figure.subplots(1, 2 if parameter else 1, squeeze=False)[0]
    here = found[parameter] == shown if parameter else True
    styles = {1: ("o", "C0", "true"), 0: ("s", "C1", "undecided"), -1: ("x", "0.5", "false")}
    for genuine, (marker, colour, label) in styles.items():
        style: dict[str, Any] = {"color": colour, "markersize": 4}
        rows = here & (found["genuine"] == genuine)
        panels[0].plot(
            found["growth_rate"][rows], found["frequency"][rows], marker, label=label, **style
        )
        if parameter:
            rows = listed["genuine"] == genuine
            panels[1].plot(listed[parameter][rows], listed["growth_rate"][rows], marker, **style)
    panels[0].axvline(0, color="0.2", linewidth=0.8)
    panels[0].set(xlabel="growth rate", ylabel="angular frequency")
    panels[0].legend(fontsize="small")
    if parameter:
        panels[1].axhline(0, color="0.2", linewidth=0.8)
        panels[1].set_xlabel(parameter, parse_math=False)
        panels[1].set_ylabel("growth rate")
    return figure


def waves(
    listed: Mapping[str, Floats],
    parameter: str | None,
    neutral: Steps,
    onset: Mapping[str, Any] | None,
) -> Figure:
    """Draw the highest growth rate of each wavenumber, and beside it where each begins to grow."""
    figure = Figure((10, 3.6), layout="constrained")
    panels = figure.subplots(1, 1 + bool(neutral), squeeze=False)[0]
    wavenumbers, lines = np.unique(listed["wavenumber"]), []
    values = listed[parameter] if parameter else 0 * listed["genuine"]
    rates = np.where(listed["genuine"] >= 0, listed["growth_rate"], np.nan)
    for value in np.unique(values)[-MOST_CURVES:]:
        own = (rates[(values == value) & (listed["wavenumber"] == k)] for k in wavenumbers)
        highest = [np.fmax.reduce(some, initial=np.nan) for some in own]
        lines += [
            (
                panels[0].plot(wavenumbers, highest, "o-", markersize=4)[0],
                f"{parameter} = {value:.5g}",
            )
        ]
    panels[0].axhline(0, color="0.2", linewidth=0.8)
    panels[0].set(xlabel="wavenumber", ylabel="growth rate")
    if parameter:
        _legend(panels[0], lines)
    if neutral and onset:
        points = sorted({(point["wavenumber"], point["value"]) for point in (*neutral, onset)})
        panels[1].plot(*np.transpose(points), "o-", markersize=4)
        panels[1].plot(onset["wavenumber"], onset["value"], "oC3", markersize=10, fillstyle="none")
        panels[1].set_xlabel("wavenumber")
        panels[1].set_ylabel(f"{parameter} at the onset", parse_math=False)
    return figure


def adaptation(rounds: Steps, tolerance: float) -> Figure:
    """Draw each monitor's estimated relative error against the unknowns, a line for each row."""
    figure = Figure((7, 3.6), layout="constrained")
    axes = figure.subplots()
    lines = []
    for number, name in enumerate(rounds[0]["monitors"]):
        for row in sorted({item["row"] for item in rounds}):
            points = [
                (item["unknowns"], item["errors"][name] / abs(item["monitors"][name]))
                for item in rounds
                if item["row"] == row and item["errors"][name] and item["monitors"][name]
            ]
            (line,) = axes.plot(
                *np.reshape(points, (-1, 2)).T, "o-", color=f"C{number}", markersize=4
            )
        lines.append((line, name))
    limit = axes.axhline(tolerance, color="0.2", linestyle="--", linewidth=0.8)
    sizes = [item["unknowns"] for item in rounds]
    axes.set_xlim(min(sizes) / 1.3, max(sizes) * 1.3)
    axes.set(xscale="log", yscale="log", xlabel="unknowns", ylabel="estimated relative error")
    axes.grid(alpha=0.3)
    _legend(axes, [*lines, (limit, "tolerance")])
    return figure


def trials(tried: Steps, kept: int) -> Figure:
    """Draw a design's goal and the violation of its requirements, with a ring round one trial."""
    shown = [key for key in ("goal", "violation") if any(trial[key] for trial in tried)]
    figure = Figure((10, 3.2), layout="constrained")
    panels = figure.subplots(1, len(shown) or 1, squeeze=False)[0]
    for axes, key in zip(panels, shown or ["violation"], strict=True):
        values = np.array([trial[key] for trial in tried], dtype=float)
        axes.plot(np.arange(1, len(tried) + 1), values, _style(len(tried)), markersize=4)
        axes.plot(kept, values[kept - 1], "oC3", markersize=10, fillstyle="none")
        for failed in np.flatnonzero(np.isnan(values)):
            axes.axvline(failed + 1, color="0.6", linestyle=":")
        if (found := values[np.isfinite(values)]).min() > 0 and _spans(found, DECADES):
            axes.set_yscale("log")
        axes.set(xlabel="trial", ylabel=key)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    return figure


def residence(times: Floats, left: Floats) -> Figure:
    """Draw the per cent of the flow that has left by each time, and beside it the slow tail."""
    figure = Figure((10, 3.2), layout="constrained")
    bulk, tail = figure.subplots(1, 2)
    bulk.plot([0, times[0], *times], [0, 0, *left])
    bulk.set(xlim=(0, 1.2 * np.interp(95, left, times)), ylim=(0, 100), ylabel="has left, %")
    shown = left < 99.9  # beyond that a few particles decide
    tail.plot([times[0], *times[shown]], [100, *100 - left[shown]])
    tail.set(xscale="log", yscale="log", ylim=(0.1, 120), ylabel="is still inside, %")
    tail.set_xlim(0.8 * times[0], max(10 * times[0], np.interp(99.9, left, times)))
    tail.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    tail.xaxis.set_major_formatter("{x:g}")
    tail.tick_params(which="minor", labelbottom=False)
    for axes in (bulk, tail):
        axes.set_xlabel("time since entering")
        axes.grid(alpha=0.3)
    return figure


def iterations(steps: Steps) -> Figure:
    """Draw the iterations and the seconds that each solve took."""
    figure = Figure((10, 2.8), layout="constrained")
    titles = {
        "newton_iterations": "Newton steps",
        "linear_iterations": "Krylov iterations",
        "seconds": "seconds",
    }
    for axes, (key, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        counts = np.array([step.get(key) for step in steps], dtype=float)
        axes.plot(np.arange(1, len(steps) + 1), counts, _style(len(steps)), markersize=4)
        top = 1.1 * np.nan_to_num(counts).max() or 1
        axes.set(xlabel="solve", title=title, ylim=(0, top))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=key != "seconds"))
    return figure


def histories(parameter: str | None, steps: Steps) -> Figure:
    """Draw the error and the Krylov iterations through Newton's method, for some solves."""
    figure = Figure((10, 3.6), layout="constrained")
    newton, krylov = figure.subplots(1, 2)
    chosen = np.linspace(0, len(steps) - 1, min(len(steps), MOST_CURVES)).round().astype(int)
    lines = []
    for index, shade in zip(chosen, np.linspace(0, 0.9, len(chosen)), strict=True):
        step, colour = steps[index], colormaps["viridis"](shade)
        named = parameter and step.get("value") is not None
        label = f"{parameter} = {step['value']:.5g}" if named else f"solve {index + 1}"
        residuals = np.array(step.get("residuals", []), dtype=float)
        residuals[~(residuals > 0)] = np.nan
        label += "" if outcome(step) == "converged" else f" ({outcome(step)})"
        style: dict[str, Any] = {"color": colour, "markersize": 3}
        numbers = range(1, len(residuals) + 1)
        lines.append((newton.plot(numbers, residuals, "o-", **style)[0], label))
        counts = step.get("krylov_iterations", [])
        krylov.plot(range(1, len(counts) + 1), counts, "o-", **style)
    if any(np.isfinite(line.get_ydata()).any() for line in newton.lines):
        newton.set_yscale("log")
    for axes, title in ((newton, "estimated relative error"), (krylov, "Krylov iterations")):
        axes.set(xlabel="Newton step", title=title)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(alpha=0.3)
    _legend(krylov, lines, loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure


def phases(seconds: Mapping[str, float]) -> Figure:
    """Draw the time spent in each phase."""
    figure = Figure((10, 0.8 + 0.28 * len(seconds)), layout="constrained")
    axes = figure.subplots()
    axes.bar_label(axes.barh(list(seconds), list(seconds.values())), fmt="%.3g", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.08)
    axes.set_xlabel("seconds on the slowest rank")
    return figure


def _legend(axes: Axes, lines: Sequence[tuple[Line2D, str]], **place: Any) -> None:
    """Name lines by users' text. Matplotlib would typeset $x$, and leave out _x."""
    legend = axes.legend([line for line, _ in lines], ["?"] * len(lines), fontsize="small", **place)
    for text, (_, label) in zip(legend.get_texts(), lines, strict=True):
        text.set(text=label, parse_math=False)


def _spans(values: Floats, ratio: float) -> bool:
    """Say whether values of one sign, of which the first may be 0, differ by that ratio."""
    values = values[1:] if values[0] == 0 else values
    sizes = values * np.sign(values[0])
    return bool(sizes.min() > 0 and sizes.max() >= ratio * sizes.min())


def _logarithmic(values: Floats) -> dict[str, Any]:
    """Return a scale for such values. Negative ones, and 0, need Matplotlib's symmetric kind."""
    if values.min() > 0:
        return {"value": "log"}
    return {"value": "symlog", "linthresh": np.abs(values[values != 0]).min(), "linscale": 0.5}


def _style(points: int) -> str:
    return "o-" if points <= MOST_MARKERS else "-"
