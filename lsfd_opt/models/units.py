"""The units of a user's own variables, told from the terms that they meet."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.models import atoms
from lsfd_opt.models.term import Term
from lsfd_opt.models.terms import inverse
from lsfd_opt.models.tree import Tree

# A variable at zero counts as this share of its unit.
_AT_ZERO = 1e-3


def measure(tree: Tree, values: Mapping[str, Array], own: list[Array] | None) -> None:
    """Measure the tree with its variables at `own`. Without values, each is at its unit."""
    if tree.variables:
        units = _units(tree, values)
        for i, (term, (likely, least)) in enumerate(zip(tree.variables, units, strict=True)):
            term.value = likely if own is None else own[i]
            term.swing = np.maximum(abs(term.value), _AT_ZERO * least)
    tree.measure(values)


def _units(tree: Tree, values: Mapping[str, Array]) -> list[tuple[Array, Array]]:
    """Each variable's likely size, and the least that any constraint suggests.

    Units spread from the model's terms, from one variable to the next. Constants are asked last,
    since a bound may be far from the value.
    """
    for term in tree.variables:
        term.value = term.swing = np.zeros(term.expr.shape)
    tree.measure(values)
    from_constants = _suggestions(tree, "size")
    source = "swing"
    while unknown := [term for term in tree.variables if not term.swing.all()]:
        found = _suggestions(tree, source)
        learnt = [term for term in unknown if (found[term] * (term.swing == 0)).any()]
        if not learnt and source == "size":
            break
        for term in learnt:
            term.value = term.swing = np.where(term.swing > 0, term.swing, found[term])
        source = "swing" if learnt else "size"
        if learnt and not all(term.swing.all() for term in unknown):
            tree.measure(values)
    units = []
    for term in tree.variables:
        likely = np.where(term.swing > 0, term.swing, term.swing.max() or 1)
        bound = from_constants[term]
        units.append((likely, np.where(bound > 0, np.minimum(bound, likely), likely)))
    return units


def _suggestions(tree: Tree, source: str) -> dict[Term, Array]:
    """For each variable's entries, the size at which they would matter somewhere; else 0."""
    weight: dict[Term, Any] = dict.fromkeys(tree.terms, 0.0)
    for row in tree.rows:
        sizes = [getattr(term, source) for term in row.terms]
        for term in row.terms:
            weight[term] += inverse(
                np.asarray(max(map(np.max, sizes)) if row.is_cone else sizes[0])
            )
    if source == "size":
        weight[tree.objective] += inverse(np.asarray(tree.objective.swing, float))
    for term in reversed(tree.terms):
        if term.weighed and term.args:
            pull = (
                term.pulled_back(weight[term])
                if term.kind == "affine"
                else _through(term, weight[term], source)
            )
            for arg, part in zip(term.args, pull, strict=True):
                weight[arg] = weight[arg] + part
    return {x: inverse(np.broadcast_to(weight[x], x.expr.shape).copy()) for x in tree.variables}


def _through(term: Term, weight: Any, source: str) -> list[Any]:
    """The weights on an atom's arguments: from its own by degree, and from their other terms."""
    degrees, pulled = atoms.degrees(term) or (), []
    sizes = [np.asarray(getattr(arg, source), float) for arg in term.args]
    for i, arg in enumerate(term.args):
        outer = weight if arg.expr.shape == term.expr.shape else np.max(weight)
        if len(degrees) == 2:
            outer = outer * inverse(inverse(np.max(term.args[1 - i].size)) ** degrees[1 - i])
        if degrees and degrees[i % len(degrees)]:
            with np.errstate(all="ignore"):
                outer = np.nan_to_num(
                    np.asarray(outer, float) ** (1 / degrees[i % len(degrees)]), posinf=0
                )
        else:
            outer = float(bool(term.names & atoms.UNITLESS))
        siblings = (
            [x for x in sizes if x.shape == sizes[i].shape] if degrees == (1,) else sizes[i : i + 1]
        )
        pulled.append(outer + inverse(np.max(siblings, axis=0)))
    return pulled
