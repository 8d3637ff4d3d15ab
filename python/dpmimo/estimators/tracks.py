"""The identity and the Doppler shift of paths, from frame to frame."""

import math

import numpy as np

from dpmimo.estimators.hunt import NO_PATHS
from dpmimo.estimators.plan import Plan
from dpmimo.kernels.follow import follow
from dpmimo.model.types import Complex, Integer, Real


class Tracks:
    """The paths that were last seen, strongest first."""

    def __init__(self, plan: Plan) -> None:
        self._scales = np.array([plan.model.sharpness, plan.model.period, plan.layout.centre])
        self._period = plan.link.period_samples / plan.link.sample_rate
        self._gains = np.zeros((0, plan.pairs), complex)
        self._ids: list[int] = []
        self._time: float | None = None
        self._issued = 0
        self.theta = NO_PATHS

    def newcomers(self, theta: Real) -> Real:
        """Which rows of theta continue none of the paths."""
        gains = np.zeros((len(theta), self._gains.shape[1]), complex)
        return follow(self._scales, self.theta, self._gains, theta, gains)[0] < 0

    def advance(self, theta: Real, gains: Complex, time: float | None) -> tuple[Integer, Real]:
        """Move on to a frame's paths. Returns their numbers, and their Doppler shifts against the first."""
        found, turned = follow(self._scales, self.theta, self._gains, theta, gains)
        sources, turns = found.tolist(), turned.tolist()
        elapsed = 0.0 if time is None or self._time is None else time - self._time
        elapsed = elapsed if elapsed > 0 else self._period
        ids, doppler = [], []
        for source, turn in zip(sources, turns, strict=True):
            measured = source >= 0 and sources[0] >= 0
            doppler.append(math.remainder((turn - turns[0]) / math.tau, 1.0) / elapsed if measured else 0.0)
            ids.append(self._ids[source] if source >= 0 else self._issued)
            self._issued += source < 0
        if ids:  # a frame without signal keeps the paths for when it returns
            self.theta, self._gains, self._ids, self._time = theta, gains.copy(), ids, time
        return np.array(ids, dtype=np.int64), np.array(doppler)
