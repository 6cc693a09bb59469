"""The uplink's algorithms, on powers [user, lane].

`wmmse.py` is the paper's Algorithm 1, and `blocks.py` offers its updates one by one. `ascent.py`
maximises a sum of utilities, and `max_min.py` and `min_power.py` reach global optima.
`optimisers.py` joins them for the public functions.
"""
