"""Everything that uses CVXPY. Start with `successive/`, or with `wmmse/` for the paper's method.

- `successive/`: `Model`, which optimises a user's own objective by successive convex bounds.
- `rewrite/`: a user's expression, made convex and scaled near 1.
- `wmmse/`: the paper's four subproblems, and Algorithm 1 on them.
- `reference/`: the independent programs that `cross_check` solves.

They share `solving.py`, which calls the solver, the SINR's sums in `uplink_sums.py` and
`downlink_sums.py`, and the small tools in `numerics.py`.
"""
