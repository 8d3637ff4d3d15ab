"""Follow paths from frame to frame."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dpmimo.estimators.estimator import Estimator
from dpmimo.model.estimate import Estimate
from dpmimo.model.link import Link


class Tracker:
    def __init__(self, link: Link, paths: int | None = None, frequencies: ArrayLike | None = None) -> None:
        self._estimator = Estimator(link, "ml", paths, frequencies)

    def reset(self) -> None:
        pass

    def estimate(self, X: ArrayLike, noise_power: float | None = None, time: float | None = None) -> Estimate:
        e = self._estimator.estimate(X, noise_power)
        return replace(e, path_ids=np.arange(len(e.paths)), doppler=np.zeros(len(e.paths)))
