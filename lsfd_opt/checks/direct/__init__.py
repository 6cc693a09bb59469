"""A direct simulation of channels, pilots, estimates and combiners. The noise power is 1.

It shares no code with `moments/`, not even the estimators: that is what makes it a check.
Start with `blocks.py`, which draws coherence blocks from `station.py` and `combiners.py`.
`batches.py` turns sums over them into means.
"""
