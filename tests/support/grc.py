"""Compiling and running GNU Radio Companion files, and writing small ones."""

import os
import subprocess
import sys
from pathlib import Path

import yaml
from gnuradio.dpmimo._grc import compile_grc

__all__ = ["compile_grc", "run_grc", "write_grc"]


def run_grc(flowgraph, folder, *words, timeout=240, env=None):
    """Compile a flowgraph into `folder` and run it there, with `words` as its command line."""
    return subprocess.run(
        [sys.executable, compile_grc(flowgraph, folder), *map(str, words)],
        cwd=folder, env={**os.environ, "QT_QPA_PLATFORM": "offscreen", **(env or {})},
        stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=timeout, check=False,
    )  # fmt: skip


def write_grc(path, blocks, connections=()):
    """A flowgraph without a window. `blocks` maps each name to (block id, parameters)."""
    options = {"id": Path(path).stem, "generate_options": "no_gui", "run_options": "run"}
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    document = {
        "options": {"parameters": options, "states": dict(states)},
        "blocks": [
            {
                "name": name,
                "id": kind,
                "parameters": {k: str(v) for k, v in values.items()},
                "states": dict(states),
            }
            for name, (kind, values) in blocks.items()
        ],
        "connections": [list(map(str, connection)) for connection in connections],
        "metadata": {"file_format": 1},
    }
    Path(path).write_text(yaml.safe_dump(document))
    return Path(path)
