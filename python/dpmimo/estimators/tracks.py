"""The identity and the Doppler shift of paths, from frame to frame."""

import math
from typing import NamedTuple

import numpy as np

from dpmimo.estimators.hunt import NO_PATHS
from dpmimo.estimators.plan import Plan
from dpmimo.kernels.follow import follow
from dpmimo.model.types import Complex, Integer, Real

_MEMORY = 8  # frames over which a Doppler shift is averaged


class _Record(NamedTuple):
    number: int
    doppler: float  # Hz, against the path that was strongest at the time
    turns: int  # how many measurements that rests on


class Tracks:
    """The paths that were last seen, strongest first."""

    def __init__(self, plan: Plan) -> None:
        self._scales = np.array([plan.model.sharpness, plan.model.period])
        self._period = plan.link.period_samples / plan.link.sample_rate
        self._gains = np.zeros((0, plan.pairs), complex)
        self._records: list[_Record] = []
        self._time: float | None = None
        self._issued = 0
        self.theta = NO_PATHS

    @property
    def powers(self) -> Real:
        """(K,) of the gains, and never zero."""
        parts = self._gains.view(float)
        return (parts * parts).sum(axis=1) + 1e-300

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
        records = []
        for source, turn in zip(sources, turns, strict=True):
            if source < 0:
                records.append(_Record(self._issued, 0.0, 0))
                self._issued += 1
            elif sources[0] < 0:  # the strongest path is new, so there is nothing to measure against
                records.append(_Record(self._records[source].number, 0.0, 0))
            else:
                last, reference = self._records[source], self._records[sources[0]]
                count = min(last.turns, reference.turns, _MEMORY - 1) + 1
                expected = last.doppler - reference.doppler if count > 1 else 0.0
                surprise = math.remainder((turn - turns[0]) / math.tau - expected * elapsed, 1.0) / elapsed
                records.append(_Record(last.number, expected + surprise / count, count))
        if records:  # a frame without signal keeps the paths for when it returns
            self.theta, self._gains, self._records, self._time = theta, gains.copy(), records, time
        ids = np.array([record.number for record in records], dtype=np.int64)
        return ids, np.array([record.doppler for record in records])
