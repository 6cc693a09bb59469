"""The package's logger. It says what was assumed, and prints unless a user silences it."""

import logging

LOG = logging.getLogger("lsfd_opt")
