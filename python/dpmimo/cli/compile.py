"""Compile the kernels now, so that the first frame does not wait for them. This is needed only once."""

import argparse
import sys
from collections.abc import Callable
from threading import Timer

import numpy as np

from dpmimo.estimators.estimator import Estimator
from dpmimo.model.arrays import ULA, URA
from dpmimo.model.channels import observe, rician_paths
from dpmimo.model.link import Link
from dpmimo.model.pilots import OrthogonalPilot


def _estimate(*methods: str) -> None:
    for tx in (URA(3, 3), ULA(4)):
        link = Link(tx, ULA(3), OrthogonalPilot())
        X, noise_power = observe(link, rician_paths(link, 2, 0).channel(link), 30, np.random.default_rng(0))
        for method in methods:
            Estimator(link, method, None if method == "ml" else 2).estimate(X, noise_power)


_STEPS: dict[str, Callable[[], object]] = {
    "ml": lambda: _estimate("ml"),
    "the tensor methods": lambda: _estimate("ctd", "parafac"),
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
