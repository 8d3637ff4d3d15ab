"""`python -m dpmimo` is the `gr-dpmimo` command."""

import sys

from dpmimo.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
