"""Working out a problem's constant parts, before its curvature is judged.

CVXPY knows no sign for cp.log(2), and so no curvature for anything that it multiplies. A Parameter
stays as it is, since the sign that it declares must hold for its next value too.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from lsfd_opt.errors import InputError
from lsfd_opt.models.rewrite.atoms import OPAQUE
from lsfd_opt.models.rewrite.nonconvex import exponent_of, with_args


def worked_out(item: Any) -> Any:
    """The expression or constraint with numbers for constants of unknown sign, x^0 and x^1."""
    if not item.args or isinstance(item, OPAQUE):
        return item
    if exponent_of(item) == 0:
        return cp.Constant(np.ones(item.shape))
    if exponent_of(item) == 1:
        return worked_out(item.args[0])
    item = with_args(item, [worked_out(arg) for arg in item.args])
    if isinstance(item, cp.Constraint) or item.variables() or item.parameters():
        return item
    if item.is_nonneg() or item.is_nonpos():
        return item
    with np.errstate(all="ignore"):  # A NaN is refused later, as any constant's is.
        return cp.Constant(item.value)


def on_fresh_constants(item: Any) -> Any:
    """A copy of the item: CVXPY remembers an array's signs after it changes in place."""
    if isinstance(item, cp.Constant):
        values = item.value.data if sparse.issparse(item.value) else item.value
        if np.isnan(values).any():
            raise InputError(f"The problem has a constant of shape {item.shape} with NaN in it.")
        return cp.Constant(item.value)
    if not item.args or isinstance(item, OPAQUE):
        return item
    return item.copy([on_fresh_constants(arg) for arg in item.args])
