"""Ends a flowgraph whose radio has stopped streaming. Left alone, it would wait for ever."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.dpmimo._flowgraph import fail

from dpmimo.errors import InputError

_LOOKS = 20


class Watchdog(gr.sync_block):
    """It reads a stream only so that the scheduler starts and stops it with the radio.

    `stalled_at` gives the device's sample count while the flowgraph is waiting for the device, and
    otherwise None. `on_start` is called when the flowgraph starts.
    """

    def __init__(
        self,
        device: Any,
        stalled_at: Callable[[], int | None],
        timeout: float,
        title: str,
        on_start: Callable[[], None] = lambda: None,
    ) -> None:
        gr.sync_block.__init__(self, name="Watchdog", in_sig=[np.complex64], out_sig=None)
        self.set_output_multiple(4096)
        self._device, self._stalled_at, self._on_start = device, stalled_at, on_start
        self._timeout, self._title = timeout, title
        self._stopped = threading.Event()

    def start(self) -> bool:
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._guard, daemon=True)
        self._thread.start()
        return True

    def stop(self) -> bool:
        self._stopped.set()
        self._thread.join()
        return True

    def work(self, input_items: Any, output_items: Any) -> int:
        return len(input_items[0])

    def _guard(self) -> None:
        try:
            self._on_start()
            self._watch()
        except InputError as error:
            fail(self, error)
            self._device._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def _watch(self) -> None:
        # Looks are counted instead of seconds, so that a suspended or starved process is not an alarm.
        last, looks = None, 0
        while not self._stopped.wait(self._timeout / _LOOKS):
            count = self._stalled_at()
            looks = looks + 1 if count is not None and count == last else 0
            last = count
            if looks >= _LOOKS:
                what = f"stopped streaming after {count} samples" if count else "did not start streaming"
                raise InputError(
                    f"{self._title} {what} (waited {self._timeout:g} s); "
                    "check its cable, its clock and PPS, and that it can run this many channels at this rate"
                )
