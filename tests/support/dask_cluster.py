"""A real Dask scheduler and workers, each a process of its own, on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


@contextmanager
def python_process(*words, **options):
    """A Python process that is killed on the way out."""
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen([sys.executable, *map(str, words)], env=environment, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@dataclass
class Cluster:
    address: str
    scheduler: subprocess.Popen
    workers: list


@contextmanager
def running_cluster(folder, workers):
    """A scheduler, once that many workers have joined it."""
    from distributed import Client

    contact = folder / "scheduler.json"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:

        def start(role, *words):
            words = ("-m", f"distributed.cli.dask_{role}", *local, *words)
            return stack.enter_context(python_process(*words, cwd=folder, stderr=subprocess.DEVNULL))

        scheduler = start("scheduler", "--port", 0, "--scheduler-file", contact)
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        alone = ("--no-nanny", "--nthreads", 1, "--local-directory", folder)
        started = [start("worker", address, *alone) for _ in range(workers)]
        with Client(address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == workers)
        yield Cluster(address, scheduler, started)
