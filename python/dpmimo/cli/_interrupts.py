"""Making each way to stop a command a plain KeyboardInterrupt, so that its output is saved."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dpmimo.errors import InputError

_GRACE_SECONDS = 2.0


def stop_gently_on_signals() -> None:
    """Make `kill` and a closed terminal as gentle as Ctrl-C. What was ignored, as under `nohup`, stays so."""
    last = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal last
        if time.monotonic() - last > _GRACE_SECONDS:  # a quick second signal would break off the saving
            last = time.monotonic()
            raise KeyboardInterrupt

    for number in signal.Signals:
        if number.name in ("SIGINT", "SIGTERM", "SIGHUP") and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Unwrap a Ctrl-C from the error that it caused: within a Numba kernel it becomes a SystemError."""
    try:
        yield
    except (InputError, OSError):
        raise
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None:
            if isinstance(cause, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            cause = cause.__cause__ or cause.__context__
        raise
