"""Schemes over many drops. Start with sweep.py, which calls the rest in order.

A drop is one random network, a point is one combination of the varied fields' values, and a scheme
is one way to receive and to set the powers. A part is some schemes on some drops at one point: one
task computes it, and one file stores it.

- What to compute: plan.py, schemes.py and drop.py.
- Computing a part: tasks.py, chunk.py, outcome.py, batches.py and lanes.py.
- Where it runs: running.py, remote.py, by_value.py, workers.py and cluster.py.
- The folder: store.py and parts.py.
- Resuming: resume.py, matching.py, digest.py, recheck.py and agreement.py.
- Reading results: blocks.py, results.py, dataset.py and summary.py.
"""
