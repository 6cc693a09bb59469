"""The units of a user's own variables, told from the terms that they meet.

In `rate >= t`, the variable t matters when it is about as large as the rate. In general, a variable
with the influence w in a constraint of size s matters at s / w.

A concave cost is asked last. log1p(rate / 0.001) bends at 0.001, but a first tangent taken there
would be so steep that every rate went to 0. So a variable starts as large as without it.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lsfd_opt.inputs import Array
from lsfd_opt.models.numerics import inverse_or_zero
from lsfd_opt.models.rewrite.affine import AffineTerm
from lsfd_opt.models.rewrite.bounds import Tangent
from lsfd_opt.models.rewrite.rule import AtomRule
from lsfd_opt.models.rewrite.term import Term
from lsfd_opt.models.rewrite.tree import Tree

# A variable at zero counts as this share of its least unit.
_AT_ZERO = 1e-3
# The measures that may suggest a unit, best first. Sizes include constants, which come second
# since a bound may be far from the value.
_MEASURES = ("sensitivity", "size", "span")


class Unit(NamedTuple):
    """A variable's likely size, and the least at which it matters anywhere, entry by entry."""

    likely: Array
    least: Array


def measure(tree: Tree, values: Mapping[str, Array], own: Sequence[Array | None] | None) -> None:
    """Measure the tree with its variables at `own`. For None, they are at their likely sizes."""
    if tree.variables:
        for position, unit in enumerate(_units(tree, values)):
            given = None if own is None else own[position]
            value = unit.likely if given is None else given
            _place(tree.variables[position], value, np.maximum(abs(value), _AT_ZERO * unit.least))
    tree.measure(values)


def tighten(tree: Tree) -> None:
    """After `measure`, count no variable as larger than what it meets at this very point.

    Its least unit may come from a bound that is far away, which would make every tolerance wide.
    """
    placed = [(x, x.value, x.sensitivity) for x in tree.variables]
    tightened = []
    for variable, _, sensitivity in placed:
        for other, value, _ in placed:
            kept = value * (other is not variable)
            _place(other, kept, abs(kept))
        tree.measure({})
        met = _suggestions(tree, "size", ask_costs=True)[variable].max()
        tightened.append(np.minimum(sensitivity, _AT_ZERO * met) if met > 0 else sensitivity)
    for (variable, value, _), least in zip(placed, tightened, strict=True):
        _place(variable, value, np.maximum(abs(value), least))
    tree.measure({})


def largest(tree: Tree) -> dict[int, Array]:
    """By their ids, the largest size at which each variable meets a constant in one constraint.

    A likely size is nearer to the least, such as a floor of 1e-15, where a solver sees no gain.
    """
    sizes: dict[int, Array] = {}
    for row in tree.rows:
        alone = Tree({}, cp.Constant(0), [row.constraint])
        _measure_at_zero(alone, {})
        for variable, size in _suggestions(alone, "size", ask_costs=True).items():
            sizes[variable.expr.id] = np.maximum(sizes.get(variable.expr.id, 0), size)
    return {key: np.where(x > 0, x, x.max()) for key, x in sizes.items() if x.any()}


def _measure_at_zero(tree: Tree, values: Mapping[str, Array]) -> None:
    for variable in tree.variables:
        zeros = np.zeros(variable.expr.shape)
        _place(variable, zeros, zeros)
    tree.measure(values)


def _place(variable: Term, value: Array, sensitivity: Array) -> None:
    variable.value = value
    variable.sensitivity = sensitivity
    variable.span = sensitivity


def _units(tree: Tree, values: Mapping[str, Array]) -> list[Unit]:
    """Start with all variables at 0, and let units spread from one variable to the next.

    Meanwhile a sensitivity of 0 marks an entry that has no unit yet.
    """
    _measure_at_zero(tree, values)
    from_sizes = _suggestions(tree, "size", ask_costs=True)

    while _learn_units(tree) and not all(x.sensitivity.all() for x in tree.variables):
        tree.measure(values)

    units = []
    for variable in tree.variables:
        learnt = variable.sensitivity
        likely = np.where(learnt > 0, learnt, learnt.max() or 1)
        least = np.where(from_sizes[variable] > 0, np.minimum(from_sizes[variable], likely), likely)
        units.append(Unit(likely, least))
    return units


def _learn_units(tree: Tree) -> bool:
    """Put entries that have no unit at the best one on offer. Return whether there was any."""
    for ask_costs, measure_name in itertools.product((False, True), _MEASURES):
        suggested = _suggestions(tree, measure_name, ask_costs=ask_costs)
        if any(suggested[x][x.sensitivity == 0].any() for x in tree.variables):
            for variable in tree.variables:
                unit = np.where(variable.sensitivity > 0, variable.sensitivity, suggested[variable])
                _place(variable, unit, unit)
            return True
    return False


def _suggestions(tree: Tree, measure_name: str, *, ask_costs: bool) -> dict[Term, Array]:
    """For each variable's entries, the size at which they would matter somewhere; else 0."""
    influence: dict[Term, Any] = dict.fromkeys(tree.terms, 0.0)
    for row in tree.rows:
        sizes = [getattr(term, measure_name) for term in row.terms]
        row_size = max(map(np.max, sizes)) if row.is_cone else sizes[0]
        for term in row.terms:
            influence[term] = influence[term] + inverse_or_zero(np.asarray(row_size, float))
    # A variable may be a small part of the objective, so that is asked only with the constants. Its
    # own constants never count.
    if measure_name != "sensitivity":
        varying = tree.objective.span if measure_name == "span" else tree.objective.sensitivity
        influence[tree.objective] = influence[tree.objective] + inverse_or_zero(
            np.asarray(varying, float)
        )

    for term in reversed(tree.terms):
        if not (term.needs_influence and term.args):
            continue
        if isinstance(tree.rules.get(term), Tangent) and not ask_costs:
            continue
        if isinstance(term, AffineTerm):
            influence_of_args = term.influence_of_args(influence[term])
        else:
            influence_of_args = [
                _influence_of_arg(term, tree.rules[term], position, influence[term], measure_name)
                for position in range(len(term.args))
            ]
        for arg, part in zip(term.args, influence_of_args, strict=True):
            influence[arg] = influence[arg] + part
    return {
        x: inverse_or_zero(np.broadcast_to(influence[x], x.expr.shape).copy())
        for x in tree.variables
    }


def _influence_of_arg(
    term: Term, rule: AtomRule, position: int, influence: Any, measure_name: str
) -> Array:
    """One over the size at which an atom's argument matters.

    An argument that has a size of its own keeps it, whatever the atom's influence: in
    1e9 pos(x - 5), x is near 5. Otherwise the atom's influence and the pieces beside it tell.
    """
    arg = term.args[position]
    own = np.asarray(getattr(arg, measure_name), float)
    from_outside = _influence_by_degree(term, rule, position, influence)
    if rule.degrees(term) == (1,):
        pieces = [getattr(x, measure_name) for x in term.args if x.expr.shape == arg.expr.shape]
        from_outside = from_outside + inverse_or_zero(np.max(pieces, axis=0).astype(float))
    return np.where(arg.size > 0, inverse_or_zero(own), from_outside)


def _influence_by_degree(term: Term, rule: AtomRule, position: int, influence: Any) -> Any:
    """If x^a has the influence w, then x matters at w^(-1 / a)."""
    degrees = rule.degrees(term)
    if not degrees or not any(degrees):
        return float(rule.unitless)
    if term.args[position].expr.shape != term.expr.shape:
        influence = np.max(influence)
    degree = degrees[0]
    if len(degrees) == 2:  # The other argument is a factor of the atom.
        degree = degrees[position]
        other_size = np.max(term.args[1 - position].size)
        influence = influence * (other_size ** degrees[1 - position] if other_size > 0 else 0)
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.asarray(influence, float) ** (1 / degree), posinf=0)
