"""The errors of `min_power`, in either direction."""

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.errors import InfeasibleError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.labels import name_users


def undecided() -> SolverError:
    return SolverError("Max-min did not converge, so the targets' feasibility is unknown.")


def without_signal(moments: Moments, target_se: ArrayLike, unserved: Array) -> InfeasibleError:
    cause = f"no signal: {name_users(moments.labels, np.flatnonzero(unserved))}"
    return out_of_reach(moments, target_se, reach=0.0, short=unserved, cause=cause)


def out_of_reach(
    moments: Moments,
    target_se: ArrayLike,
    *,
    reach: float,
    short: Array,
    cause: str,
    proven: bool = True,
) -> InfeasibleError:
    """`reach` is the best multiple of the targets, and `short` marks the users who fall short."""
    best = reach * np.broadcast_to(np.asarray(target_se, float), short.shape)
    one_target = np.ndim(target_se) == 0
    offer = f"{best[0]:.6g} bit/s/Hz" if one_target else f"{reach:.6g} times the targets"
    scope = " for the combiners as built" if moments.samples else ""
    verdict = f"is proven infeasible{scope}: the best reachable"
    if not proven:
        verdict = "was not reached, though that is no proof: the best found"
    return InfeasibleError(
        f"target_se {verdict} is {offer} ({cause}). Lower the target.",
        proven=proven,
        users=tuple(np.flatnonzero(short).tolist()),
        best_target_se=float(best[0]) if one_target else tuple(best.tolist()),
    )
