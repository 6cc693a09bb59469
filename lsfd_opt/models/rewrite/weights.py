"""How much each term counts in the whole problem, and the scales that atoms take from that."""

from typing import Any, NamedTuple

import numpy as np

from lsfd_opt.models.numerics import inverse_or_zero
from lsfd_opt.models.rewrite.affine import AffineTerm
from lsfd_opt.models.rewrite.rule import Scales
from lsfd_opt.models.rewrite.term import Term
from lsfd_opt.models.rewrite.tree import Tree


class Weighed(NamedTuple):
    """The weight of each term that needs one, as `term.py` defines it, and each atom's scales."""

    weights: dict[Term, Any]
    scales: dict[Term, Scales]


@np.errstate(all="ignore")
def weigh(tree: Tree) -> Weighed:
    """From the top of a measured tree down.

    Below an atom the weight starts again, at one over the scale of that atom's argument.
    """
    weight: dict[Term, Any] = dict.fromkeys(tree.terms, 0.0)
    weight[tree.objective] = 1 / tree.objective_unit
    for row in tree.rows:
        for term in row.terms:
            weight[term] = weight[term] + 1 / row.size

    scales = {}
    for term in reversed(tree.terms):
        if term.kind == "atom":
            visible = inverse_or_zero(np.asarray(weight[term], float))
            scales[term] = tree.rules[term].scales(term, visible)
            weights_of_args = [1 / np.asarray(scale) for scale in scales[term].args]
        elif isinstance(term, AffineTerm) and term.needs_weight:
            weights_of_args = term.weights_of_args(weight[term])
        else:
            continue
        for arg, part in zip(term.args, weights_of_args, strict=True):
            is_broadcast = np.broadcast_shapes(part.shape, arg.expr.shape) != arg.expr.shape
            weight[arg] = weight[arg] + (part.max() if is_broadcast else part)
    return Weighed(weight, scales)
