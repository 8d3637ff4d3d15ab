"""A SoapySDR radio in software, and the cables or air between its two ends.

Nothing here uses the library: the filters that stand for chains and channels are worked out from scratch.
"""

import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

_TAPS = 24


@functools.cache
def install_driver():
    """Build the driver, and make it the only one that this process and its children can load."""
    if not shutil.which("g++"):
        pytest.skip("the software radio needs g++")
    folder = tempfile.TemporaryDirectory(prefix="software-radio-")
    root, plugins = Path(folder.name, "root"), Path(folder.name, "plugins")
    root.mkdir()
    plugins.mkdir()
    built = subprocess.run(
        ["g++", "-std=c++17", "-O2", "-fcx-limited-range", "-shared", "-fPIC",
         Path(__file__).with_suffix(".cpp"), "-o", plugins / "software.so", "-lSoapySDR"],
        capture_output=True, text=True, timeout=300, check=False,
    )  # fmt: skip
    if "SoapySDR/Device.hpp: No such file" in built.stderr:
        pytest.skip("the software radio needs libsoapysdr-dev")
    assert built.returncode == 0, built.stderr
    os.environ.update(SOAPY_SDR_ROOT=str(root), SOAPY_SDR_PLUGIN_PATH=str(plugins))
    return folder  # the cache keeps it until the process ends


def random_chains(count, seed, delay=0.3):
    """Each chain's complex gain (any phase, within 2 dB) and its delay in samples."""
    rng = np.random.default_rng(seed)
    gain = 10 ** (rng.uniform(-2, 2, count) / 20) * np.exp(2j * np.pi * rng.uniform(size=count))
    return gain, rng.uniform(-delay, delay, count)


def perfect_chains(count):
    return np.ones(count, complex), np.zeros(count)


def scene(matrix, tx=None, rx=None, start=0):
    """From sample `start` on, `matrix` (receive channels, transmit channels) lies between those chains."""
    matrix = np.asarray(matrix)
    rx_gain, rx_delay = rx or perfect_chains(matrix.shape[0])
    tx_gain, tx_delay = tx or perfect_chains(matrix.shape[1])
    lag = np.arange(_TAPS) - _TAPS // 2 - (rx_delay[:, None] + tx_delay)[..., None]
    window = np.i0(4 * np.sqrt(np.clip(1 - (2 * lag / _TAPS) ** 2, 0, None))) / np.i0(4)
    taps = (rx_gain[:, None] * matrix * tx_gain)[..., None] * np.sinc(lag) * window
    return start, np.where(np.abs(taps) < 1e-12, 0, taps)


def software_radio(folder, *scenes, overflows=(), **options):
    """The device arguments of a new radio, good for both of its ends.

    overflows  (place in the transmission, samples lost), rising
    noise      power per received sample
    offset     of the receiver's oscillator, Hz
    dc         added to every received sample
    skip       samples of the transmission that the receiver misses
    fault      "refuse", "silent", "unplugged" or "untimed"
    """
    install_driver()
    home = Path(tempfile.mkdtemp(prefix="radio-", dir=folder))
    with open(home / "scenes", "wb") as file:
        for start, taps in scenes:
            file.write(np.array([start, taps.shape[2]], np.int64).tobytes())
            file.write(taps.astype(np.complex64).tobytes())
    rx, tx, _ = scenes[0][1].shape
    arguments = {"driver": "software", "air": home / "air", "scenes": home / "scenes", "tx": tx, "rx": rx}
    if overflows:
        arguments["overflows"] = " ".join(f"{place} {lost}" for place, lost in overflows)
    return ",".join(f"{key}={value}" for key, value in {**arguments, **options}.items())


def sent_samples(device):
    """All that the radio has transmitted, (samples, channels)."""
    arguments = dict(pair.split("=") for pair in device.split(","))
    return np.fromfile(arguments["air"], np.complex64).reshape(-1, int(arguments["tx"]))
