"""Drawing the panels of one experiment as a grid."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

# Colours that stay apart under colour blindness. Hollow markers of different sizes keep tied methods visible.
STYLES: dict[str, dict[str, Any]] = {
    "Greedy": {"color": "#E69F00", "marker": "s", "markersize": 7, "markerfacecolor": "none"},
    "Density Greedy": {"color": "#009E73", "marker": "^", "markersize": 7, "markerfacecolor": "none"},
    "FANTOM": {"color": "#D55E00", "marker": "D", "markersize": 5, "markerfacecolor": "none"},
    "maximize": {"color": "#0072B2", "marker": "o", "markersize": 3.5},
}
COLUMNS = 2
WIDTH, DPI = 7.6, 120  # inches, and dots to an inch
LOOK: dict[Any, Any] = {"font.size": 9, "axes.titlesize": 9, "axes.spines.top": False, "axes.spines.right": False}


def draw(path: Path, heading: str, panels: Sequence[Mapping[str, Any]], axis_labels: Mapping[str, str]) -> None:
    """Save a PNG of `panels`, as `Sweeper.sweep` returns them. `axis_labels` has a label for each varied setting."""
    rows = len(panels) // COLUMNS
    with rc_context(LOOK):
        figure = Figure(figsize=(WIDTH, 2.6 * rows + 0.6), layout="constrained")
        grid = figure.subplots(rows, COLUMNS, squeeze=False, gridspec_kw={"hspace": 0.08})
        for axes, panel in zip(grid.flat, panels, strict=True):
            _draw_panel(axes, panel, axis_labels[panel["varied"]])
        for axes in grid[:, 0]:
            axes.set_ylabel("objective value")
        figure.suptitle(heading, fontsize=10)
        handles, labels = grid[0, 0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
        figure.savefig(path, format="png", dpi=DPI)


def _draw_panel(axes: Axes, panel: Mapping[str, Any], label: str) -> None:
    points = panel["points"]
    positions = [point["settings"][panel["varied"]] for point in points]
    for method, style in STYLES.items():
        values = [point["methods"][method]["value"] for point in points]
        axes.plot(positions, values, label=method, linewidth=1.2, **style)
    bounds = [point["upper_bound"] for point in points]
    axes.plot(positions, bounds, label="upper bound", color="black", linestyle=(0, (4, 3)), linewidth=0.9)
    axes.set_title(f"Fig. {panel['figure']}: {panel['title']}", loc="left")
    axes.set_xlabel(label)
    axes.set_xticks(positions)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if axes.get_ylim()[1] >= 10_000:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(axis="y", color="0.92")
