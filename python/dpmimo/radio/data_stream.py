"""Data bursts into a transmitter's stream, and out of a receiver's."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from dpmimo.model.checks import whole_number
from dpmimo.model.link import Link
from dpmimo.model.types import Complex
from dpmimo.radio.calibration import Calibration, chains_of
from dpmimo.radio.data_burst import DataBurst, Payload
from dpmimo.radio.frame import Frame
from dpmimo.radio.tape import Tape
from dpmimo.radio.transmitter import Transmitter


class DataTransmitter(Transmitter):
    """A transmitter that fills the time between its frames with one data stream for each receiver."""

    def __init__(self, link: Link, receivers: int, calibration: Calibration | None = None) -> None:
        self.burst = DataBurst(link, receivers)
        super().__init__(link, calibration)
        chains = chains_of(calibration, link, "tx")
        self._correction = 1 / chains.response(link.subcarrier_frequencies)[..., None] if chains else 1.0

    def period(self, symbols: Complex, weights: Complex) -> Complex:
        """(period, streams): a frame, then data. The arguments are those of `DataBurst.modulate`."""
        data = self.to_streams(self.burst.modulate(symbols, weights * self._correction))
        silence = np.zeros(
            (self.link.period_samples - len(self.frame) - len(data), data.shape[1]), np.complex64
        )
        return np.concatenate([self.frame, data, silence])


class DataCatcher:
    """Keeps a receiver's samples until the burst after each frame is whole, and takes one stream from it."""

    def __init__(self, link: Link, receiver: int, receivers: int) -> None:
        self.burst = DataBurst(link, receivers)
        self._receiver = whole_number("the receiver id", receiver, 0, self.burst.streams - 1)
        self._tape = Tape(link.rx.ports)
        self._frames: deque[Frame] = deque()
        self._unbroken_from = 0

    def interrupt(self) -> None:
        """The next sample does not follow on from the last, so a burst that has begun is lost."""
        self._frames.clear()
        self._unbroken_from = self._tape.end

    def push(self, samples: Complex, frames: Iterable[Frame]) -> list[tuple[Frame, Payload]]:
        """Take the (n, channels) that a Collector took, and the frames that it gave. Returns whole bursts."""
        link, tape, caught = self.burst.link, self._tape, []
        self._frames.extend(frame for frame in frames if frame.start >= self._unbroken_from)
        tape.borrow(samples.T)
        while self._frames and self._frames[0].start + link.frame_samples + self.burst.samples <= tape.end:
            frame = self._frames.popleft()
            window = tape.window(frame.start + link.frame_samples, self.burst.samples)
            caught.append((frame, self.burst.demodulate(window.T, frame, self._receiver)))
        # A frame that comes at an unexpected time is found up to a period late.
        tape.keep(tape.end - 2 * link.period_samples)
        return caught
