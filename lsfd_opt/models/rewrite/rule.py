"""What a nonlinear atom's rule must say, and the steps that several rules share."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite.term import Term, nonzero, times

# A fraction that is this near to an exponent is that exponent.
_EXACT_FRACTION = 1e-9


class Scales(NamedTuple):
    """The units in which the solver sees each argument and the result."""

    args: list[Any]
    result: Any


class Draft:
    """Collects the constraints that rewritten atoms need, while one step's problem is written.

    Attributes:
        margin: the share of its sensitivity by which a piece is kept off the kink of a hinge.
    """

    def __init__(self, margin: float) -> None:
        self.margin = margin
        self.constraints: list[cp.Constraint] = []

    def tie(self, expr: cp.Expression, stand_in: cp.Expression, size: Any) -> None:
        """Let an affine expression stand in for an atom's argument, as an epigraph does."""
        difference = times(1 / size, expr - stand_in)
        if expr.is_affine():
            self.constraints.append(difference == 0)
        elif expr.is_convex():
            self.constraints.append(difference <= 0)
        else:
            self.constraints.append(difference >= 0)

    def near_one(self, expr: cp.Expression, scale: Any) -> cp.Expression:
        """expr / scale as an affine expression, so that an atom of it needs no rule on signs."""
        scaled = times(1 / scale, expr)
        if scaled.is_affine():
            return scaled
        stand_in = cp.Variable(scaled.shape)
        self.tie(scaled, stand_in, 1)
        return stand_in

    def atom(self, term: Term, args: list[cp.Expression]) -> cp.Expression:
        """The term's atom of other, affine arguments."""
        atom = term.expr.copy(args)
        exact_fraction = getattr(atom, "approx_error", np.inf) < _EXACT_FRACTION
        if not exact_fraction or any(arg.is_complex() for arg in args):
            return atom
        # When CVXPY writes a power or a mean as cones, it may warn of an approximation though none
        # is made. Asking for the cones here avoids that, and leaves the warning filters alone.
        result, cones = CANON_METHODS[type(atom)](atom, atom.args)
        self.constraints += cones
        return result


class AtomRule:
    """How one kind of atom is measured and written again. This base leaves it unscaled.

    Attributes:
        needs_influence: whether `scales` reads `visible`.
        unitless: whether the argument is a pure number, as that of exp is.
    """

    needs_influence = False
    unitless = False

    def equivalent(self, expr: cp.Expression) -> cp.Expression | None:
        """The same function in terms of other atoms, if it is to be treated as those."""
        return None

    def degrees(self, term: Term) -> tuple[float, ...] | None:
        """The a and b in f(s x, t y) = s^a t^b f(x, y), or one a for all arguments together."""
        return None

    def measure(self, term: Term, tolerance: float) -> None:
        """Set the value, sensitivity and span from those of the arguments.

        An argument within `tolerance` times its sensitivity of a kink counts as at the kink.
        """
        term.value = evaluate(term, [arg.value for arg in term.args])
        term.sensitivity = abs(term.value)
        term.span = nonzero(term.sensitivity)

    def scales(self, term: Term, visible: Any) -> Scales:
        """`visible` is the change in the result that would change the objective or a constraint by
        its own size. It is 0 where the result counts nowhere.
        """
        return Scales(args=[1] * len(term.args), result=1)

    def rewrite(
        self, term: Term, args: list[cp.Expression], scales: Scales, draft: Draft
    ) -> cp.Expression:
        """The atom of `args` in the user's units. By default that is result x f(args / scales)."""
        near_one = []
        for arg, expr, scale in zip(term.args, args, scales.args, strict=True):
            scaled = draft.near_one(expr, scale)
            # Some atoms, such as xexp, are convex only for an argument known to be non-negative.
            lost_sign = arg.expr.is_nonneg() and not scaled.is_nonneg()
            near_one.append(nonneg_wrap(scaled) if lost_sign else scaled)
        return times(scales.result, draft.atom(term, near_one))


def evaluate(term: Term, values: list[Any]) -> Array:
    """The atom of these values. Where it has none, the term is marked undefined and gets 1.

    It gets 0 while its arguments have no size, or the 1 would pass for a unit.
    """
    try:
        value = np.asarray(term.expr.numeric(values), float).reshape(term.expr.shape)
    except (ValueError, np.linalg.LinAlgError):
        value = np.full(term.expr.shape, np.nan)
    if not np.isfinite(value).all():
        term.defined = False
    has_size = any(np.any(arg.span) for arg in term.args)
    return np.where(np.isfinite(value), value, float(has_size))
