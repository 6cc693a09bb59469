"""The downlink's algorithms, on amplitudes [bs, user, lane]. Each works through the dual uplink.

`ascent.py` maximises a sum of utilities, with the stations' multipliers from `multipliers.py`.
`max_min.py` and `min_power.py` reach global optima by the loop in `dual_search.py`, and
`directions.py` is their problem with the precoding directions held. `optimisers.py` joins them for
the public functions.
"""
