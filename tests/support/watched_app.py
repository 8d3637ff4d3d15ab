"""Runs a compiled app in a process of its own, unchanged, and saves the PDUs that some of its ports emit."""

import runpy
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from support.dask_cluster import python_process


class WatchedApp:
    def __init__(self, process, folder):
        self.process, self._folder = process, folder

    def count(self, block):
        assert self.process.poll() is None, "the app has ended"
        return len(list(self._folder.glob(f"{block}-*.npz")))

    def pdu(self, block, index=-1):
        """One message of that block: its fields, and its `values`."""
        return dict(np.load(sorted(self._folder.glob(f"{block}-*.npz"))[index]))

    def interrupt(self):
        """Ctrl-C. Returns the exit code."""
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(60)


@contextmanager
def watched_app(program, folder, ports, *words):
    """`ports` lists what to save, as "block.port"."""
    folder.mkdir()
    with python_process(
        "-m", "support.watched_app", program, folder, ",".join(ports), *words, cwd=Path(__file__).parents[1]
    ) as process:
        yield WatchedApp(process, folder)


def _saver(folder, block):
    from gnuradio.dpmimo._messages import from_pdu

    numbers = iter(range(10**6))

    def save(message):
        values, fields = from_pdu(message)
        with open(folder / f"{block}.part", "wb") as file:
            np.savez(file, values=values, **fields)
        (folder / f"{block}.part").rename(folder / f"{block}-{next(numbers):06}.npz")

    return save


def _main(program, folder, ports):
    from gnuradio.dpmimo._flowgraph import Tap

    app = runpy.run_path(program)

    def with_taps(**options):
        top = app[Path(program).stem](**options)
        top.taps = []
        for block, port in (name.split(".") for name in ports.split(",")):
            top.taps.append(Tap(_saver(Path(folder), block)))
            top.msg_connect(getattr(top, block), port, top.taps[-1], "in")
        return top

    app["main"](with_taps)


if __name__ == "__main__":
    arguments, sys.argv[1:] = sys.argv[1:4], sys.argv[4:]
    _main(*arguments)
