"""The figure of a hardware-in-the-loop check."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpmimo.files.atomic import PathLike
from dpmimo.plots.style import COLOURS, new_figure, paper_style, save_figure
from dpmimo.validation.scores import Scores
from dpmimo.validation.verdict import Check

_LABELLED_CHANNELS = 8


def _decibels(values: Any) -> Any:
    return 10 * np.log10(np.maximum(values, 1e-12))


def _error_by_frame(axes: Any, scores: Scores) -> None:
    axes.plot(scores.numbers, _decibels(scores.nmse), "o", markersize=2.5, label="this radio")
    axes.axhline(_decibels(scores.perfect_nmse.mean()), color=COLOURS[1], label="perfect radio, mean")
    axes.axhline(_decibels(scores.bound.mean()), color="black", linestyle="--", label="bound, mean")
    lost = np.setdiff1d(np.arange(scores.sent), scores.numbers)
    if len(lost):
        where = axes.get_xaxis_transform()
        axes.plot(lost, np.full(len(lost), 0.03), "x", color="red", transform=where, label="lost")
    axes.set(title="Channel error", xlabel="frame", ylabel="NMSE (dB)")


def _direction_errors(axes: Any, scores: Scores) -> None:
    share = np.arange(1, len(scores.numbers) + 1) / len(scores.numbers)
    axes.step(np.sort(scores.direction_error), share, where="post", label="this radio")
    axes.step(np.sort(scores.perfect_direction_error), share, where="post", label="perfect radio")
    axes.set(title="Direction error of the strongest path", xlabel="degrees", ylabel="share of frames below")
    axes.set_xlim(left=0)


def _phases(axes: Any, scores: Scores, channels: Sequence[int]) -> None:
    for port, channel in enumerate(channels):
        label = f"channel {channel}" if port < _LABELLED_CHANNELS else None
        axes.plot(scores.numbers, scores.phase[:, port], ".", markersize=3, label=label)
    axes.set(title="Phase of each receive channel", xlabel="frame", ylabel="degrees")


def save_validation(path: PathLike, scores: Scores, checks: Sequence[Check], channels: Sequence[int]) -> None:
    """Draw the run. `channels` is the radio channel of each receive port."""
    failed = [check.name for check in checks if not check.passed]
    with paper_style():
        figure = new_figure(10, 3.8)
        figure.suptitle(f"FAIL: {', '.join(failed)}" if failed else "PASS")
        panels: Any = figure.subplots(1, 3)
        _error_by_frame(panels[0], scores)
        _direction_errors(panels[1], scores)
        _phases(panels[2], scores, channels)
        for axes in panels:
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncol=2)
        save_figure(figure, path)
