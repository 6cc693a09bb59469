"""Water-filling in watts and bit/s, against a generic solver.

The rate sum_k B log2(1 + g_k p_k / N) is largest, under sum_k p_k <= P, for
p_k = max(level - N / g_k, 0), with the level that uses up P.
"""

import cvxpy as cp
import numpy as np

import lsfd_opt as lo

BANDWIDTH_HZ, NOISE_W, BUDGET_W = 20e6, 4e-13, 0.2
gain = 10 ** np.random.default_rng(1).uniform(-13, -10, 8)

p = cp.Variable(8, name="p")
rate = BANDWIDTH_HZ / np.log(2) * (cp.log(NOISE_W + cp.multiply(gain, p)) - np.log(NOISE_W))
problem = cp.Problem(cp.Maximize(cp.sum(rate)), [p >= 0, cp.sum(p) <= BUDGET_W])

floor = NOISE_W / gain
levels = (BUDGET_W + np.sort(floor).cumsum()) / np.arange(1, 9)  # With 1, 2, ... channels in use.
right = np.maximum(levels.min() - floor, 0)

# The mistake: the level for all channels, with the negative powers cut off and the rest scaled.
mistaken = np.maximum(levels[-1] - floor, 0)
mistaken *= BUDGET_W / mistaken.sum()

reports = [lo.check_solution(problem, {p: value}) for value in (right, mistaken)]
print(f"The formula:\n{reports[0]}\n\nWith the mistake:\n{reports[1]}")
