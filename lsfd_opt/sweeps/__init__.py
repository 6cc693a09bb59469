"""Schemes over many drops. Start with `sweep.py`, which calls the rest in order.

A drop is one random network, a point is one combination of the varied fields' values, and a scheme
is one way to receive and to set the powers. A part is some schemes on some drops at one point: one
task computes it, and one file stores it.

- `plan.py`, `schemes.py`, `vary.py` and `drop.py` say what to compute.
- `figures.py` has the figures that a user's function returns.
- `fingerprint.py` tells whether two networks are the same.
- `compute/` computes one part.
- `workers/` decides where that runs.
- `store/` keeps the parts in a folder, and resumes it.
- `results/` reads them as tables, summaries and datasets.
"""
