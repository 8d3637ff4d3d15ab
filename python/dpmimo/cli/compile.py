"""Compile the kernels now, so that the first frame does not wait for them. This is needed only once."""

import argparse
import sys
from collections.abc import Callable
from threading import Timer

from dpmimo.estimators.estimator import Estimator
from dpmimo.estimators.tracker import Tracker
from dpmimo.kernels.stream_compile import compile_kernels
from dpmimo.model.arrays import ULA, URA
from dpmimo.model.channels import observe, rician_paths
from dpmimo.model.link import Link
from dpmimo.model.pilots import OrthogonalPilot


def _tensor_methods() -> None:
    for tx in (URA(3, 3), ULA(4)):
        link = Link(tx, ULA(3), OrthogonalPilot())
        X, noise_power = observe(link, rician_paths(link, 2, 0).channel(link), 30, 0)
        for method in ("ctd", "parafac"):
            Estimator(link, method, 2).estimate(X, noise_power)


def _track() -> None:
    link = Link(ULA(4), ULA(3), OrthogonalPilot())
    X, noise_power = observe(link, rician_paths(link, 2, 0).channel(link), 30, 0)
    tracker = Tracker(link)
    for _ in range(2):
        tracker.estimate(X, noise_power)


_STEPS: dict[str, Callable[[], object]] = {
    "ml and tracking": _track,
    "the tensor methods": _tensor_methods,
    "the collector": compile_kernels,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def run(arguments: argparse.Namespace) -> int:
    for number, (name, step) in enumerate(_STEPS.items(), 1):
        text = f"Compiling kernels, once only; about a minute in all ({number} of {len(_STEPS)}: {name})"
        notice = Timer(2.0, print, [text], {"file": sys.stderr, "flush": True})  # silent if they are cached
        notice.start()
        try:
            step()
        finally:
            notice.cancel()
    return 0
