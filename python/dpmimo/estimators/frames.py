"""Estimating a collector's frames, in the same way live and from a recording."""

from collections.abc import Callable
from functools import partial

from dpmimo.errors import InputError
from dpmimo.estimators.estimator import Estimator
from dpmimo.estimators.methods import METHODS
from dpmimo.estimators.tracker import Tracker
from dpmimo.model.channels import observe, rician_paths
from dpmimo.model.checks import choice
from dpmimo.model.estimate import Estimate
from dpmimo.model.link import Link
from dpmimo.radio.frame import Frame


class FrameEstimator:
    """An Estimator for the link's band, or with `tracking` a Tracker, which needs the frames in order."""

    def __init__(
        self, link: Link, method: str = "ml", paths: int | None = None, tracking: bool = False
    ) -> None:
        self.tracking = bool(tracking)
        self._link = link
        self._build: Callable[[], Estimator | Tracker]
        if not tracking:
            self._build = partial(Estimator, link, method, paths, frequencies=link.frequencies)
        elif choice("method", method, METHODS) == "ml":
            self._build = partial(Tracker, link, paths, frequencies=link.frequencies)
        else:
            raise InputError(f"tracking works with the method 'ml' only, not with '{method}'")
        self._engine = self._build()

    def warm_up(self) -> None:
        """Load or compile the kernels now, so that a live stream does not have to wait for them."""
        link, engine = self._link, self._build() if self.tracking else self._engine
        channel = rician_paths(link, 2, 0).channel(link, link.frequencies)
        for seed in range(1 + self.tracking):
            engine.estimate(*observe(link, channel, 20, seed))

    def estimate(self, frame: Frame) -> Estimate:
        """One frame's estimate. A noise power of 0 counts as unknown."""
        if isinstance(self._engine, Tracker):
            return self._engine.estimate(frame.X, frame.noise_power or None, time=frame.time)
        return self._engine.estimate(frame.X, frame.noise_power or None)
