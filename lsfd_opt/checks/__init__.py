"""Closed forms and optimisers against things that are independent of them.

Start with `cross_check.py`. It runs `wmmse_checks.py`, `optimiser_checks.py` and
`downlink_checks.py` against a generic solver, and `simulation.py` and `precoding.py` against the
direct simulation in `direct/`. Each result is a `Check` from `report.py`.

`compare.py` is `compare_moments`. It pairs two sets of moments (`sides.py`), and compares their
single entries (`entries.py`), their ratios (`ratios.py`) and their covariances (`correlation.py`).

`solution.py` is `check_solution`, for a user's own problem, which `convex_problem.py` prepares.
"""
