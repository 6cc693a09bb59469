"""Each bound of a wrongly curved term is tight at its centre, and on the safe side elsewhere."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings

from lsfd_opt.models import solving
from lsfd_opt.models.rewrite import units
from lsfd_opt.models.rewrite.marking import marked
from lsfd_opt.models.rewrite.nonconvex import LARGE, SMALL, holds_marked
from lsfd_opt.models.rewrite.scaled import ScaledTree
from lsfd_opt.models.rewrite.tree import Tree
from tests.support import seeds

ENTRIES = 12
# Each is the side that is wanted, and a function of CVXPY or NumPy and of two positive vectors.
TERMS = {
    "large ratio": (LARGE, lambda xp, x, y: x / y),
    "small ratio": (SMALL, lambda xp, x, y: x / y),
    "large constant over": (LARGE, lambda xp, x, y: 3 / y),
    "small constant over": (SMALL, lambda xp, x, y: 3 / y),
    "sqrt": (SMALL, lambda xp, x, y: xp.sqrt(x)),
    "power 0.1": (SMALL, lambda xp, x, y: x**0.1),
    "log": (SMALL, lambda xp, x, y: xp.log(y)),
    "log1p": (SMALL, lambda xp, x, y: xp.log1p(x)),
    "exp": (LARGE, lambda xp, x, y: xp.exp(-x)),
    "large product": (LARGE, lambda xp, x, y: xp.multiply(x, y)),
    "small product": (SMALL, lambda xp, x, y: xp.multiply(x, y)),
    "square": (LARGE, lambda xp, x, y: xp.square(x - 1)),
    "power 1.5": (LARGE, lambda xp, x, y: x**1.5),
    "power -2": (LARGE, lambda xp, x, y: y**-2),
}


def bound_at(point, *, centre, wanted, function):
    """The bound [entry] that is built at `centre`, with both [2, entry]."""
    x, y, value = (cp.Variable(ENTRIES) for _ in range(3))
    term = marked(function(cp, x, y), wanted, {})
    assert holds_marked(term)
    below = wanted * value <= wanted * (term + 1)  # The 1 gives a term of 0 a size.
    tree = Tree({}, cp.sum(value), [below, x == point[0], y == point[1]])
    at_centre = {x.id: centre[0], y.id: centre[1], value.id: function(np, *centre) + 1}
    units.measure(tree, {}, [at_centre[variable.expr.id] for variable in tree.variables])
    scaled = ScaledTree(tree, {})
    problem = scaled.problem(cp.Maximize if wanted == LARGE else cp.Minimize, [])
    assert solving.solve(problem, "a bound", "CLARABEL", 1e-9)
    return scaled.own_values()[0] - 1


@pytest.mark.parametrize("name", TERMS)
@settings(max_examples=4, phases=[Phase.generate])
@given(seeds)
def test_a_bound_is_tight_at_its_centre_and_safe_elsewhere(name, seed):
    wanted, function = TERMS[name]
    rng = np.random.default_rng(seed)
    centre = 10 ** rng.uniform(-1, 0.5, (2, ENTRIES))
    elsewhere = centre * 10 ** rng.uniform(-0.7, 0.7, (2, ENTRIES))
    if "ratio" in name or "product" in name:  # A factor of 0 is scaled for small steps.
        centre[0, 0] = 0
        elsewhere[0, 0] *= 1e-3 if wanted == LARGE else 1e-6
    size = 1 + abs(function(np, *centre)).sum()

    def slack(point):
        bound = bound_at(point, centre=centre, wanted=wanted, function=function)
        return wanted * (function(np, *point) - bound) / size

    assert abs(slack(centre)).max() <= 1e-6
    assert slack(elsewhere).min() >= -1e-6
    # With the right slope, the slack after a step of h is of the order of h^2.
    h = 1e-3
    assert slack(centre * (1 + h * rng.uniform(-1, 1, centre.shape))).max() <= 10 * h**2
