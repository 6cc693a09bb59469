"""How much each term counts in the whole problem, and the scales that atoms take from that."""

from typing import Any, NamedTuple

import numpy as np

from lsfd_opt.models.numerics import inverse_or_zero
from lsfd_opt.models.rewrite.affine import AffineTerm
from lsfd_opt.models.rewrite.rule import Scales
from lsfd_opt.models.rewrite.term import Term
from lsfd_opt.models.rewrite.tree import Tree


class Influences(NamedTuple):
    """Each term's influence as `term.py` defines it, if it is needed, and each atom's scales."""

    of_terms: dict[Term, Any]
    scales: dict[Term, Scales]


@np.errstate(all="ignore")
def influences(tree: Tree) -> Influences:
    """From the top of a measured tree down.

    Below an atom the influence starts again, at one over the scale of that atom's argument.
    """
    influence: dict[Term, Any] = dict.fromkeys(tree.terms, 0.0)
    influence[tree.objective] = 1 / tree.objective_unit
    for row in tree.rows:
        for term in row.terms:
            influence[term] = influence[term] + 1 / row.size

    scales = {}
    for term in reversed(tree.terms):
        if term.kind == "atom":
            visible = inverse_or_zero(np.asarray(influence[term], float))
            scales[term] = tree.rules[term].scales(term, visible)
            influence_of_args = [1 / np.asarray(scale) for scale in scales[term].args]
        elif isinstance(term, AffineTerm) and term.needs_influence:
            influence_of_args = term.influence_of_args(influence[term])
        else:
            continue
        for arg, part in zip(term.args, influence_of_args, strict=True):
            is_broadcast = np.broadcast_shapes(part.shape, arg.expr.shape) != arg.expr.shape
            influence[arg] = influence[arg] + (part.max() if is_broadcast else part)
    return Influences(influence, scales)
