"""The optimisers that need only NumPy, and the table of objectives.

Each public function has a file of its name, such as `sum_se.py` or `max_min.py`. It checks its
arguments, and `direction.py` then chooses between `uplink/` and `downlink/`, which hold the
algorithms. `proof/` bounds the sum SE from above. `loop.py` is the iteration that all share, and
`objectives.py` is the table that commands and sweeps read.
"""
