import os
import subprocess
import sys

import pytest

SCRIPT = """
from gnuradio import gr, dpmimo
dpmimo.EstimatorSink
import threadpoolctl
print({pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"} | {1})
"""


@pytest.mark.parametrize("chosen", [{}, {"OPENBLAS_NUM_THREADS": "2"}])
def test_blocks_keep_blas_to_one_thread_unless_told_otherwise(chosen):
    env = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")} | chosen
    script = SCRIPT + "import os; print(os.environ['OPENBLAS_NUM_THREADS'])"
    lines = subprocess.check_output([sys.executable, "-c", script], env=env, text=True).splitlines()
    assert lines[-1] == chosen.get("OPENBLAS_NUM_THREADS", "1")
    assert chosen or lines[-2] == "{1}"
