"""The table of CVXPY's nonlinear atoms: each class, and the rule that measures and rewrites it.

The key is the exact class, since a subclass may be another function: log1p derives from log.
"""

from collections.abc import Callable

import cvxpy as cp
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from lsfd_opt.models.rewrite import bounds, nonconvex, norms, piecewise, smooth
from lsfd_opt.models.rewrite.rule import AtomRule


def _power(expr: cp.Expression) -> AtomRule:
    exponent = float(expr.p.value)
    return norms.ConvexPower(exponent) if exponent > 1 else smooth.PowerUpToOne(exponent)


def _p_norm(expr: cp.Expression) -> AtomRule:
    return norms.Norm() if expr.p >= 1 else smooth.ConcaveNorm()


def _ratio(expr: cp.Expression) -> AtomRule:
    return bounds.LargeRatio() if expr.wanted == nonconvex.LARGE else bounds.SmallRatio()


def _tangent(expr: cp.Expression) -> AtomRule:
    return bounds.Tangent(expr.function)


# The classes behind these functions differ between versions of CVXPY, so ask for an instance.
_X = cp.Variable(2)
# A row is a rule, or a function that chooses one from the atom's exponent or side.
RULES: dict[type, AtomRule | Callable[[cp.Expression], AtomRule]] = {
    cp.maximum: piecewise.ExtremeArgument(piecewise.LARGEST),
    cp.minimum: piecewise.ExtremeArgument(piecewise.LEAST),
    cp.max: piecewise.ExtremeEntry(piecewise.LARGEST),
    cp.min: piecewise.ExtremeEntry(piecewise.LEAST),
    cp.sum_largest: piecewise.SumLargest(),
    cp.abs: norms.Norm(entrywise=True),
    cp.norm1: norms.Norm(),
    cp.norm_inf: norms.Norm(),
    cp.normNuc: norms.Norm(),
    cp.sigma_max: norms.Norm(),
    type(cp.huber(_X)): norms.Huber(),
    cp.quad_over_lin: norms.SquareOverLinear(),
    cp.MatrixFrac: norms.SquareOverLinear(),
    cp.QuadForm: norms.QuadraticForm(),
    cp.Pnorm: _p_norm,
    type(cp.pnorm(_X, 3)): _p_norm,
    **dict.fromkeys(nonconvex.POWERS, _power),
    type(cp.geo_mean(_X)): smooth.GeometricMean(),
    cp.log: smooth.Log(),
    cp.log1p: smooth.Log1p(),
    cp.exp: smooth.Exp(),
    cp.log_sum_exp: smooth.LogSumExp(),
    cp.logistic: smooth.Unitless(),
    cp.xexp: smooth.Unitless(),
    cp.entr: smooth.Entropy(),
    cp.rel_entr: smooth.RelativeEntropy(),
    cp.kl_div: smooth.KullbackLeibler(),
    cp.log_det: smooth.LogDeterminant(),
    cp.cummax: smooth.Homogeneous(1),
    cp.lambda_max: smooth.Homogeneous(1),
    cp.lambda_sum_largest: smooth.Homogeneous(1),
    cp.dotsort: smooth.Homogeneous(1, 1),
    cp.tr_inv: smooth.Homogeneous(-1),
    nonconvex.Product: bounds.ProductRule(),
    nonconvex.Ratio: _ratio,
    nonconvex.Linearised: _tangent,
    cp.von_neumann_entr: AtomRule(),
    cp.quantum_rel_entr: AtomRule(),
}
if hasattr(cp, "PowerApprox"):  # Newer CVXPY has another class for approx=False.
    RULES[cp.GeoMean] = smooth.GeometricMean()

# These hold a problem of their own, so they go to the solver as the user wrote them.
OPAQUE = (indicator, cp.perspective, PartialProblem, SuppFuncAtom)


def is_known(expr: cp.Expression) -> bool:
    return type(expr) in RULES


def rule_of(expr: cp.Expression) -> AtomRule:
    """An atom that is not in the table is left unscaled. The caller checks that this is safe."""
    row = RULES.get(type(expr), AtomRule())
    return row if isinstance(row, AtomRule) else row(expr)
