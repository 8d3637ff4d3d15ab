"""Estimates made straight from known paths or channels, for tests of what comes after the estimator."""

import numpy as np

import dpmimo


def exact_estimate(link, paths=None, channel=None, frequencies=None, **fields):
    """An estimate that holds `paths`, or a bare `channel` as `ls` would give it."""
    if paths is None:
        nowhere = np.zeros((0, 2))
        paths = dpmimo.Paths(nowhere, nowhere, np.zeros((0, link.rx.polarizations, link.tx.polarizations)))
    count = len(paths)
    values = {
        "channel": paths.channel(link, frequencies) if channel is None else channel,
        "paths": paths.strongest_first(),
        "expected_nmse": 1e-3,
        "status": "ok",
        "noise_power": 0.01,
        "unexplained": 0.0,
        "departure_error": np.full((count, 2), 1e-3),
        "arrival_error": np.full((count, 2), 1e-3),
        "delay_error": np.zeros(count),
        "method": "ml",
        "frequencies": frequencies,
    }
    return dpmimo.Estimate(**{**values, **fields})
