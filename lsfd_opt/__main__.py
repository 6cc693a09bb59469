"""`python -m lsfd_opt` is the lsfd-opt command."""

import sys

from lsfd_opt.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
