"""Running flowgraphs so that errors and Ctrl-C end them cleanly.

Left alone, an exception in a Python block kills that block's thread and the flowgraph hangs.
"""

import functools
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import pmt
from gnuradio import gr

from dpmimo.errors import InputError

Method = TypeVar("Method", bound=Callable[..., Any])

_POLL_SECONDS = 0.02
_ALWAYS_REPORTED = 5
_watchers: list[list[BaseException]] = []  # what each running `run_flowgraph` has yet to raise


def report(block: Any, text: str) -> None:
    """Tell the user one line about a block."""
    print(f"{type(block).__name__}: {' '.join(text.splitlines())}", file=sys.stderr, flush=True)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def fail(block: Any, error: Exception) -> None:
    """Have `run_flowgraph` stop and raise `error`. A flowgraph that is run otherwise only reports it."""
    for failures in _watchers:
        failures.append(error)
    if not _watchers:
        report(block, _describe(error))


def cut_short() -> bool:
    """For `stop`: whether Ctrl-C or an error ends the flowgraph, so that its output must replace no file."""
    return any(_watchers)


def reject(block: Any, error: Exception) -> None:
    """Count a bad message in `block.bad_messages`. A flood is reported ever more rarely."""
    count = block.bad_messages = getattr(block, "bad_messages", 0) + 1
    if count <= _ALWAYS_REPORTED or count.bit_count() == 1:
        report(block, f"skipped a message ({count} so far): {_describe(error)}")


def guard_work(work: Method) -> Method:
    """For `work` and `general_work`: an exception ends the stream, and goes to `fail`."""

    @functools.wraps(work)
    def guarded(block: Any, input_items: Any, output_items: Any) -> Any:
        try:
            return work(block, input_items, output_items)
        except Exception as error:
            fail(block, error)
            return -1

    return cast(Method, guarded)


def guard_handler(handler: Method) -> Method:
    """For a message handler: an exception goes to `reject`, and the next message is handled."""

    @functools.wraps(handler)
    def guarded(block: Any, message: Any) -> None:
        try:
            handler(block, message)
        except Exception as error:
            reject(block, error)

    return cast(Method, guarded)


def guard_setter(setter: Method) -> Method:
    """For a GRC callback. PyQt aborts the program on an exception, so in a window a refusal is reported."""

    @functools.wraps(setter)
    def guarded(block: Any, *values: Any, **named: Any) -> None:
        try:
            setter(block, *values, **named)
        except InputError as error:
            qt = sys.modules.get("PyQt5.QtCore")
            if qt is None or not qt.QThread.currentThread().loopLevel():
                raise
            report(block, f"{error}; the last setting that worked stays in use")

    return cast(Method, guarded)


def handle_leftovers(block: Any, port: Any, handler: Callable[[Any], None]) -> None:
    """For `stop`: the scheduler may finish a block while messages still wait at its port."""
    for _ in range(block.nmsgs(port)):
        handler(block.delete_head_nowait(port))


class Tap(gr.basic_block):
    """Calls `callback` with each message that reaches port "in". Keep a reference to it while it runs."""

    _PORT = pmt.intern("in")

    def __init__(self, callback: Callable[[Any], None]) -> None:
        gr.basic_block.__init__(self, name="Tap", in_sig=None, out_sig=None)
        self._callback = callback
        self.message_port_register_in(self._PORT)
        self.set_msg_handler(self._PORT, self._handle)

    def _handle(self, message: Any) -> None:
        try:
            self._callback(message)
        except Exception as error:
            fail(self, error)

    def stop(self) -> bool:
        handle_leftovers(self, self._PORT, self._handle)
        return True


def run_flowgraph(
    top: Any,
    until: Callable[[], bool] | None = None,
    timeout: float | None = None,
    tick: Callable[[], None] | None = None,
) -> bool:
    """Run until the streams end or `until()` is true. Returns False if `timeout` seconds passed first.

    `tick` is called many times a second. Ctrl-C and a block's error are raised here, once all blocks
    have stopped and closed their files.
    """
    failures: list[BaseException] = []
    ended = threading.Event()

    def wait() -> None:
        top.wait()
        ended.set()

    _watchers.append(failures)
    try:
        top.start()
        try:
            threading.Thread(target=wait, daemon=True).start()
            in_time = _watch(ended, lambda: bool(failures or (until and until())), timeout, tick)
        except BaseException as error:
            failures.append(error)
        finally:
            top.stop()
            ended.wait()
    finally:
        _watchers[:] = [watcher for watcher in _watchers if watcher is not failures]
    if failures:
        raise failures[0]
    return in_time


def _watch(
    ended: threading.Event, done: Callable[[], bool], timeout: float | None, tick: Callable[[], None] | None
) -> bool:
    began = time.monotonic()
    while not ended.wait(_POLL_SECONDS):
        if tick:
            tick()
        if done():
            break
        if timeout is not None and time.monotonic() - began > timeout:
            return False
    return True
