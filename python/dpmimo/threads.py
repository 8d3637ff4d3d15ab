"""Keep BLAS to one thread in the commands and in flowgraphs.

The matrices here are small. BLAS's idle workers spin between calls and starve a flowgraph's own threads,
which can cost a live link a third of its frames.
"""

import os
import sys

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def limit_blas() -> None:
    """Do nothing if the user has chosen a number of threads."""
    if any(name in os.environ for name in _VARIABLES):
        return
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))  # for each BLAS that is yet to be loaded
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1, "blas")
