"""Working out a problem's constant parts, before its curvature is judged.

CVXPY knows no sign for cp.log(2), and so no curvature for anything that it multiplies. A Parameter
stays as it is, since the sign that it declares must hold for its next value too.
"""

from typing import Any

import cvxpy as cp
import numpy as np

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
