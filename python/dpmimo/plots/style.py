"""The look that all figures share, and saving them safely."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from dpmimo.files.atomic import PathLike, atomic_write, check_output
from dpmimo.plots.shapes import COLOURS

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")

_STYLE: Any = {
    "axes.grid": True,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.titlesize": 9,
    "figure.titlesize": 9,
    "font.size": 8.5,
    "grid.color": "#dddddd",
    "grid.linewidth": 0.5,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 200,
    "text.usetex": False,
}


def paper_style() -> AbstractContextManager[None]:
    """Draw and save within this context."""
    return matplotlib.rc_context(_STYLE)


def new_figure(width: float, height: float) -> Figure:
    """A figure of this size in inches, which needs no display."""
    figure = Figure(figsize=(width, height), constrained_layout=True)
    FigureCanvasAgg(figure)
    return figure


def plain(text: str) -> str:
    """A user's text, made safe from being read as a formula."""
    return "".join(letter if letter.isprintable() else " " for letter in text).replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a PNG, PDF or SVG file, all of it or none."""
    suffix = check_output(path, FIGURE_SUFFIXES).suffix.lower()
    with atomic_write(path) as file:
        figure.savefig(file, format=suffix[1:])
