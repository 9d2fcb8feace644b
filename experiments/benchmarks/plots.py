"""Drawing the benchmarks' tables."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullLocator, StrMethodFormatter
from paper.datasets import replacing
from paper.plots import DPI, LOOK, STYLES, WIDTH

from benchmarks.measure import Row

Measured = Mapping[str, Sequence[Row]]  # the rows of each table
_OURS, _OTHER, _THIRD = (STYLES[name]["color"] for name in ("maximize", "Greedy", "Density Greedy"))
_SOLVERS = {"greedy": STYLES["Greedy"], "fantom": STYLES["FANTOM"], "maximize": STYLES["maximize"]}
_ROW_HEIGHT, _MARGIN, _PANEL_HEIGHT = 0.24, 1.0, 2.4  # inches
_ROOM_FOR_LABELS = 0.12  # of an axis
_BESIDE = 1.02  # of an axis, where a column of text starts
_PLAIN = "{x:g}"
_LEAST_GAP = 0.01  # percent; the axis is linear below it


def draw_all(folder: Path, name: str, tables: Measured) -> list[Path]:
    """Save each figure for which something has been measured, and return their paths."""
    paths = []
    for topic, (needed, draw) in _FIGURES.items():
        if any(tables.get(table) for table in needed):
            paths.append(folder / f"{name}-{topic}.png")
            with rc_context(LOOK), replacing(paths[-1]) as partial:
                draw(*(tables.get(table, []) for table in needed)).savefig(partial, format="png", dpi=DPI)
    return paths


def _peers(kernel: Sequence[Row], features: Sequence[Row]) -> Figure:
    rows = [*kernel, *features]
    names = [f"{row['objective']}, from a kernel, k = {row['k']:,}" for row in kernel]
    names += [row["objective"] for row in features]
    figure, axes = _dot_chart([name + _device(row) for name, row in zip(names, rows, strict=True)])
    for library, colour, marker in [("torchfantom", _OURS, "o"), ("apricot", _OTHER, "s"), ("submodlib", _THIRD, "^")]:
        seconds = np.array([row[f"{library} (s)"] for row in rows], float)
        axes.plot(seconds, range(len(rows)), marker, color=colour, label=library)
    axes.set(xscale="log", xlabel="seconds")
    axes.xaxis.set_major_formatter(StrMethodFormatter(_PLAIN))
    _annotate(axes, "speed-up", [f"{row['speed-up']:.3g}×" if row["speed-up"] else "" for row in rows])
    return _with_legend(figure, axes)


def _certificates(rows: Sequence[Row]) -> Figure:
    figure, axes = _dot_chart([row["objective"] for row in rows])
    for column, label, style in [
        ("random set", "a random set", {"color": _OTHER, "marker": "s"}),
        ("classes and budget", "maximize, classes and budget", {"color": _THIRD, "marker": "^"}),
        ("size", "maximize, size limit", {"color": _OURS, "marker": "o", "markersize": 4}),
    ]:
        percents = [float(row[column].rstrip("%")) for row in rows]
        axes.plot(percents, range(len(rows)), linestyle="", label=label, **style)
    axes.set_xlabel("percent of the upper bound")
    _annotate(axes, "size limit", [f"{row['size']} in {row['size (s)']:.1f} s" for row in rows])
    return _with_legend(figure, axes)


def _published(rows: Sequence[Row]) -> Figure:
    figure, axes = _dot_chart([row["family"] for row in rows])
    for column, colour, marker in [("set's gap (%)", _OURS, "o"), ("bound's gap (%)", _OTHER, "s")]:
        axes.plot([row[column] for row in rows], range(len(rows)), marker, color=colour, label=column)
    axes.set_xscale("symlog", linthresh=_LEAST_GAP)
    axes.set_xlabel("mean gap, in percent of the published value")
    axes.xaxis.set_major_formatter(StrMethodFormatter(_PLAIN))
    _annotate(axes, "reached", [row["reached"] for row in rows])
    return _with_legend(figure, axes)


def _solvers(*tables: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(WIDTH, _PANEL_HEIGHT), layout="constrained")
    panels = figure.subplots(1, len(tables), sharey=True)
    for axes, rows, varied in zip(panels, tables, ("n", "k", "thresholds", "p"), strict=True):
        for solver, device in dict.fromkeys((row["solver"], row["device"]) for row in rows):
            own = [row for row in rows if (row["solver"], row["device"]) == (solver, device)]
            _curve(axes, own, varied, "seconds", label=solver + _device(own[0]), **_SOLVERS[solver])
    panels[0].set_ylabel("seconds")
    return _with_legend(figure, *panels)


def _growth(million: Sequence[Row], largest: Sequence[Row]) -> Figure:
    rows = [*million, *largest]
    alike = [row for row in rows if row["features"] == rows[0]["features"]]
    figure = Figure(figsize=(WIDTH, _PANEL_HEIGHT), layout="constrained")
    for axes, column in zip(figure.subplots(1, 2), ("seconds", "peak GiB"), strict=True):
        _curve(axes, alike, "n", column, label="approximate=True", **_SOLVERS["maximize"])
        linear = [{"n": row["n"], column: alike[0][column] * row["n"] / alike[0]["n"]} for row in alike]
        _curve(axes, linear, "n", column, label="in proportion to n", color="black", linestyle="--")
        for row in alike:
            axes.annotate(f" {row[column]:.3g}", (row["n"], row[column]), va="top")
        axes.set_ylabel(column)
        axes.margins(_ROOM_FOR_LABELS)
    return _with_legend(figure, axes)


def _routes(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(WIDTH, _PANEL_HEIGHT), layout="constrained")
    axes = figure.subplots()
    for row, marker in zip(rows, cycle("osv^D<>"), strict=False):
        axes.plot(row["seconds"], 100 * row["advantage kept"], marker, label=row["route"])
    axes.set(xlabel="seconds", ylabel="percent of exact greedy's lead", xlim=0)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _dot_chart(names: Sequence[str]) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(WIDTH, _ROW_HEIGHT * len(names) + _MARGIN), layout="constrained")
    axes = figure.subplots()
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(color="0.92")
    return figure, axes


def _annotate(axes: Axes, heading: str, notes: Sequence[str]) -> None:
    """A column of text to the right of a dot chart."""
    axes.text(_BESIDE, 1, heading, transform=axes.transAxes, va="bottom", weight="bold")
    for place, note in enumerate(notes):
        axes.text(_BESIDE, place, note, transform=axes.get_yaxis_transform(), va="center")


def _curve(axes: Axes, rows: Sequence[Row], x: str, y: str, **style: object) -> None:
    positions = [row[x] for row in rows]
    axes.loglog(positions, [row[y] for row in rows], linewidth=1.2, **style)
    axes.set(xlabel=x, xticks=positions)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(StrMethodFormatter(_PLAIN))
    axes.grid(axis="y", which="both", color="0.92")


def _with_legend(figure: Figure, *panels: Axes) -> Figure:
    handles = {str(line.get_label()): line for axes in panels for line in axes.get_lines()}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles), frameon=False)
    return figure


def _device(row: Row) -> str:
    return "" if row["device"] == "cpu" else f" on {row['device']}"


# The tables that each figure is drawn from.
_FIGURES: dict[str, tuple[Sequence[str], Callable[..., Figure]]] = {
    "peers": (["kernel", "features"], _peers),
    "certificates": (["certificates"], _certificates),
    "families": (["families"], _published),
    "solvers": (["n", "k", "thresholds", "p"], _solvers),
    "growth": (["million", "largest"], _growth),
    "routes": (["neighbors"], _routes),
}
