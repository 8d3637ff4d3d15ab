"""A program that copies the arrays of a MATLAB file into a .npz on its standard output.

SciPy's reader can crash the interpreter on a damaged file, so `read_arrays` runs this in a process of its
own. Its arguments are the file, the most bytes an array may take, and the names wanted (none for all).
"""

import math
import sys

import numpy as np
from scipy.io import loadmat, whosmat

REFUSED = 3  # the exit code when the last line on stderr is a reason fit for the user

_PLAIN = ("double", "single", "char", "logical", "int", "uint")


def main(source: str, limit: str, *names: str) -> int:
    wanted = [name.lower() for name in names]
    with open(source, "rb") as file:
        found = [entry for entry in whosmat(file) if not wanted or entry[0].lower() in wanted]
        for name, shape, kind in found:
            if not kind.startswith(_PLAIN) or 8 * math.prod(shape) > int(limit):
                reason = f"{name!r} is a {kind} of shape {shape}, but a plain array is expected"
                print(f"{reason}, of {int(limit) >> 20} MiB at most", file=sys.stderr)
                return REFUSED
        file.seek(0)
        values = loadmat(file, variable_names=[name for name, _, _ in found]) if found else {}
    np.savez(sys.stdout.buffer, **{name: values[name] for name, _, _ in found})
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
