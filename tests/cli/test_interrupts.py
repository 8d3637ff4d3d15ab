"""Signals, in a process of its own."""

import subprocess
import sys

import pytest

PROGRAM = """
import signal, sys
from dpmimo.cli.main import main

number = getattr(signal, sys.argv[1])
signal.signal(number, getattr(signal, sys.argv[2]))
sys.argv[1:] = ["--version"]
main()
assert "numpy" not in sys.modules  # Ctrl-C while it loads would be a traceback
try:
    signal.raise_signal(number)
except KeyboardInterrupt:
    signal.raise_signal(number)
    print("saved")
"""


@pytest.mark.parametrize(
    ("name", "before"),
    [("SIGINT", "default_int_handler"), ("SIGTERM", "SIG_DFL"), ("SIGHUP", "SIG_DFL"), ("SIGHUP", "SIG_IGN")],
)
def test_a_signal_leaves_time_to_save_even_if_it_comes_twice(name, before):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, name, before], capture_output=True, text=True, timeout=60, check=True
    )
    assert ("saved" in done.stdout) == (before != "SIG_IGN")
