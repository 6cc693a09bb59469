"""The uplink's second layer: LSFD weights, the SINR, and the `Solution` that reports them.

Start with `decoder.py`, which gives the SINR of Theorem 2 and the weights of Corollary 2.
`rules.py` says what the arguments `decoding` and `weights` mean. `clusters.py` packs users into
blocks, and `algebra.py` defines the lanes along which many drops or starts are worked at once.
"""
