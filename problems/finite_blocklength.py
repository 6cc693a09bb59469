"""Proportional fairness of short-packet rates, by the normal approximation.

    rate = SE - prelog sqrt(V / n) Q^-1(error) / ln 2,    V = 1 - (1 + SINR)^-2.

The rate is convex in the SE, so its tangent is a lower bound that is exact where it touches. Each
round maximises the tangents and touches again, so at convergence the true rates are stationary.
"""

import cvxpy as cp
import numpy as np
from scipy import stats

import lsfd_opt as lo

BLOCK_SYMBOLS, ERROR_PROBABILITY = 100, 1e-5

moments = lo.closed_form(lo.Scenario().drop(seed=1))
back_off = stats.norm.isf(ERROR_PROBABILITY) / np.sqrt(BLOCK_SYMBOLS)


def short_rate(solution):
    """In bit/s/Hz, with its derivative in the SE."""
    rest = (1 + solution.sinr) ** -2
    rate = solution.se - moments.prelog / np.log(2) * back_off * np.sqrt(1 - rest)
    return rate, 1 - back_off * rest / np.sqrt(1 - rest)


model, best = lo.Model(moments), lo.max_min_se(moments)
while True:
    rate, slope = short_rate(best)
    tangent = rate + cp.multiply(slope, model.se - best.se)
    best = model.maximize(cp.sum(cp.log(tangent)), start_mw=best)
    if np.log(short_rate(best)[0] / rate).sum() < 1e-7:
        break

for name, solution in {"for SE": lo.proportional_fair(moments), "for short packets": best}.items():
    rates = short_rate(solution)[0]
    print(f"Powers {name}: geometric mean {stats.gmean(rates):.4f}, least {rates.min():.4f}")
