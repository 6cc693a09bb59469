"""check_solution on nine kinds of closed form: python validation/closed_forms.py [DRAWS]

Each of DRAWS (200) draws has the right formula, and mistakes that cost a share of the objective.
The right one and the largest mistake are judged again with units changed by 1e12 either way.
"""

import itertools
import sys
from pathlib import Path

import joblib
import numpy as np

import lsfd_opt as lo

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.checks.closed_forms import KINDS, mistaken

SHARES = (1e-5, 1e-6, 2e-7)
UNITS = [pair for pair in itertools.product((1e-12, 1, 1e12), repeat=2) if pair != (1, 1)]


def verdicts(kind, seed, units, shares):
    """Whether the right formula passes, and whether each mistake is found to be not optimal."""
    problem, variable, best, other = kind(np.random.default_rng(seed), *units)
    result = [lo.check_solution(problem, {variable: best}).passed]
    for share in shares:
        wrong = mistaken(problem, variable, best, other, share)
        last = lo.check_solution(problem, {variable: wrong}).checks[-1]
        result.append(last.name == "optimal" and not last.passed)
    return result


def draw(kind, seed):
    usual = verdicts(kind, seed, (1, 1), SHARES)
    return *usual, usual[:2] == verdicts(kind, seed, UNITS[seed % len(UNITS)], SHARES[:1])


if __name__ == "__main__":
    draws = int(sys.argv[1]) if sys.argv[1:] else 200
    print("kind, right passes,", *(f"{x:.0e} is caught," for x in SHARES), "same in other units")
    for kind in KINDS:
        rows = np.array(joblib.Parallel(-1)(joblib.delayed(draw)(kind, i) for i in range(draws)))
        wrong = np.flatnonzero(~rows[:, [0, 1, -1]].all(axis=1))
        print(kind.__name__, *rows.sum(axis=0), *(f"(draw {i})" for i in wrong[:5]), flush=True)
