"""Optimisers that change the network.

`pilots.py` is `optimize_pilots`. It alternates `pilot_assignment.py` and `pilot_powers.py`, which
both judge a network through `pilot_trials.py`. `clusters.py` is `choose_clusters`, and
`combiners/` is `optimize_combiners`.
"""
