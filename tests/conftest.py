"""Fixtures that all tests share."""

import importlib.util
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=40,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("quick")

# A shell starts a background job with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def _has_gnuradio():
    try:
        return importlib.util.find_spec("gnuradio.gr") is not None
    except ImportError:
        return False


collect_ignore = [] if _has_gnuradio() else ["gr"]


@pytest.fixture(scope="session")
def outside_data():
    """The folder of channels and captures made outside this project."""
    folder = os.environ.get("DPMIMO_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("DPMIMO_DATA does not name the folder of outside data")
    return Path(folder).resolve()


@pytest.fixture
def run_cli(tmp_path):
    """Run `gr-dpmimo` in a process of its own, in the test's folder."""

    def run(*words, timeout=180, env=None):
        return subprocess.run(
            [sys.executable, "-m", "dpmimo", *map(str, words)],
            capture_output=True, text=True, timeout=timeout, cwd=tmp_path, env={**os.environ, **(env or {})},
            check=False,
        )  # fmt: skip

    return run
