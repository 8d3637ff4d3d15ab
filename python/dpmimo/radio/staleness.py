"""Watching whether a calibration still holds."""

from dataclasses import replace

from dpmimo.model.link import Link
from dpmimo.model.types import Complex
from dpmimo.radio.calibration import Calibration
from dpmimo.radio.frame import CALIBRATION_MISMATCH


class CalibrationWatch:
    """Gives each frame the flags that its calibration deserves."""

    def __init__(self, link: Link, calibration: Calibration | None, frequency: float | None) -> None:
        self._link, self._calibration = link, calibration
        self.mismatches: list[str] = []
        self.tuned_to(frequency)

    def tuned_to(self, frequency: float | None) -> None:
        """The radio is at this centre frequency; None for the link's."""
        if self._calibration is not None:
            link = (
                replace(self._link, center_frequency=frequency)
                if frequency and 0 < frequency < 1e13
                else self._link
            )
            self.mismatches = self._calibration.mismatches(link, "rx")

    def flags(self, X: Complex, noise_power: float) -> tuple[str, ...]:
        """For the next frame."""
        return (CALIBRATION_MISMATCH,) if self.mismatches else ()
