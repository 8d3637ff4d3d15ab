"""The commands, one a file. Each has `add_arguments(parser)` and `run(arguments) -> exit code`."""

from dpmimo.threads import limit_blas

limit_blas()
