"""A full disk, and a command run inside the test's own process."""

import resource
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from dpmimo.cli.main import main

SAMPLES = Path(__file__).parents[1] / "samples"


@contextmanager
def disk_full_at(size):
    """No file can grow beyond `size` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


class Done(NamedTuple):
    code: int
    out: str
    err: str

    def refused(self, *words):
        """Whether it ended as bad input must: code 2, and one line that holds all of `words`."""
        return self.code == 2 and self.err.count("\n") == 1 and all(word in self.err for word in words)


def command(capsys, *words):
    """Run `gr-dpmimo` without the cost of starting Python."""
    code = main([str(word) for word in words])
    return Done(code, *capsys.readouterr())
