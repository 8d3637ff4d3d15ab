"""An experiment's figure: one plot a panel, with confidence bands."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from dpmimo.estimators.methods import METHODS
from dpmimo.plots.shapes import COLOURS
from dpmimo.plots.style import new_figure, plain
from dpmimo.study.experiment import Experiment, Panel
from dpmimo.study.scoring import BOUND
from dpmimo.study.summary import Row

_MARKERS = "osD^vP<X"
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
_PANEL_WIDTH = 3.55  # inches: two panels span a journal's page, and one its column
_LEGEND_ROW = 0.17
_HEADROOM_DB = 5.0
_TITLE_LETTERS = 50  # that fit above one panel


def _styles(curves: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A curve "method, variant" takes its colour and marker from the first, its dashes from the second."""
    parts = {curve: curve.partition(", ")[::2] for curve in curves if curve != BOUND}
    families = list(dict.fromkeys(family for family, _ in parts.values()))
    if set(families) <= set(METHODS):
        families = list(METHODS)
    variants = list(dict.fromkeys(variant for _, variant in parts.values() if variant)) or [""]
    styles: dict[str, dict[str, Any]] = {BOUND: {"color": "black", "linestyle": ":", "zorder": 3}}
    for curve, (family, variant) in parts.items():
        place, dashes = families.index(family), variants.index(variant) if variant else 0
        styles[curve] = {
            "color": COLOURS[place % len(COLOURS)],
            "marker": _MARKERS[place % len(_MARKERS)],
            "linestyle": _DASHES[dashes % len(_DASHES)],
            "markerfacecolor": "white" if dashes % 2 else None,
            "markerfacecoloralt": "white",
            "fillstyle": "left" if dashes == 2 else "full",
        }
    return styles


def _draw_panel(axes: Axes, panel: Panel, rows: Sequence[Row], styles: dict[str, dict[str, Any]]) -> None:
    mine = [row for row in rows if row.metric == panel.metric.name]
    for curve, style in styles.items():
        points = [(row.value, row.mean, row.low, row.high) for row in mine if row.curve == curve]
        if points and (panel.curves is None or curve in panel.curves):
            x, mean, low, high = zip(*points, strict=True)
            axes.fill_between(x, low, high, color=style["color"], alpha=0.12, linewidth=0)
            axes.plot(x, mean, label=plain(curve), **style)
    for label, value in panel.limits:
        axes.axvline(value, color="#444444", linewidth=0.8, linestyle=(0, (4, 2)))
        axes.annotate(
            plain(label), (value, 0.4), (-2, 0), ("data", "axes fraction"), "offset points",
            rotation=90, ha="right", va="center", fontsize=7.5,
        )  # fmt: skip
    axes.set(title=plain(panel.title), ylabel=plain(panel.metric.label))
    if panel.metric.kind == "log":
        axes.set_yscale("log")
    elif panel.metric.kind == "rate":
        axes.set_ylim(-0.04, 1.04)
    elif any(row.curve == BOUND for row in mine):
        _let_bound_run_off(axes, mine)


def _let_bound_run_off(axes: Axes, rows: Sequence[Row]) -> None:
    """Near the limit of paths the bound soars, and would flatten the methods' curves."""
    top = max([0.0, *(row.mean for row in rows if row.curve != BOUND)]) + _HEADROOM_DB
    if axes.get_ylim()[1] > top + _HEADROOM_DB:
        lowest = min(row.low if row.low < row.mean else row.mean for row in rows)
        axes.set_ylim(lowest - 0.05 * (top - lowest), top)


def _draw_x_axis(axes: Axes, experiment: Experiment) -> None:
    values = sorted({point.value for point in experiment.points})
    axes.set_xlabel(plain(experiment.x_label))
    if experiment.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        ticks = values[:: 1 + len(values) // 12]
        axes.set_xticks(ticks, [f"{value:g}" for value in ticks])
    elif all(value == int(value) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 4, 5, 10]))


def draw_experiment(experiment: Experiment, rows: Sequence[Row]) -> Figure:
    """The figure of an experiment's rows. Call it within `paper_style`."""
    curves = list(dict.fromkeys(row.curve for row in rows))
    styles = _styles(curves)
    columns = 2 * len(experiment.panels) if len(experiment.panels) > 1 else 2
    legend_height = _LEGEND_ROW * (-(-len(curves) // columns) + 0.5)
    figure = new_figure(_PANEL_WIDTH * len(experiment.panels), 3.1 + legend_height)
    grid = figure.add_gridspec(2, len(experiment.panels), height_ratios=[2.4, legend_height])
    first_of_metric: dict[str, Axes] = {}
    entries = {}
    for column, panel in enumerate(experiment.panels):
        axes = figure.add_subplot(grid[0, column], sharey=first_of_metric.get(panel.metric.name))
        first_of_metric.setdefault(panel.metric.name, axes)
        _draw_panel(axes, panel, rows, styles)
        _draw_x_axis(axes, experiment)
        entries.update({line.get_label(): line for line in axes.get_legend_handles_labels()[0]})
    figure.add_subplot(grid[1, :]).set_axis_off()  # keeps room for the legend
    labels = [label for label in map(plain, curves) if label in entries]
    lines = [entries[label] for label in labels]
    figure.legend(lines, labels, loc="lower center", ncol=columns, handlelength=2.6, columnspacing=1.2)
    figure.suptitle(textwrap.fill(plain(experiment.title), _TITLE_LETTERS * len(experiment.panels)))
    return figure
