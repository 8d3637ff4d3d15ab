"""Time rivals on the same inputs, interleaved, on one core. Import it before NumPy."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

_BATCH = 20


def race(rivals: Sequence[Callable[[Any], Any]], inputs: Sequence[Any]) -> list[tuple[float, list[Any]]]:
    """Each rival's mean CPU seconds for an input, and its results. They take turns, a batch at a time."""
    totals: list[float] = [0.0] * len(rivals)
    results: list[list[Any]] = [[] for _ in rivals]
    for rival in rivals:
        rival(inputs[0])
    for first in range(0, len(inputs), _BATCH):
        for place, rival in enumerate(rivals):
            began = time.thread_time()
            results[place] += [rival(item) for item in inputs[first : first + _BATCH]]
            totals[place] += time.thread_time() - began
    return [(total / len(inputs), found) for total, found in zip(totals, results, strict=True)]
