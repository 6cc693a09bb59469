"""The four subproblems of the paper as CVXPY models, and Algorithm 1 on them.

Start with `subproblems.py`. `iteration.py` runs them in turn, and `algorithm.py` is the
public `wmmse`.
"""
