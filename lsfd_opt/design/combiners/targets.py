"""Whether any combiners can meet SE targets: max-min, with the targets as priorities."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.design.combiners.rounds import Best, Design, Round
from lsfd_opt.errors import InfeasibleError, SolverError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments
from lsfd_opt.network.labels import name_users


def feasible_combiners(
    design: Design, rounds: Iterator[Round], target_se: Array, as_given: ArrayLike
) -> Moments:
    """The first combiners among these rounds of max-min that reach the targets.

    A bracket around 1 decides nothing, however narrow it is, so the rounds then go on.
    """
    fair = Best(design)

    def unserved() -> Array:
        assert fair.solution is not None
        return np.flatnonzero((target_se > 0) & (fair.solution.se == 0))

    def is_undecided() -> bool:
        return design.is_proven and (fair.limit is None or fair.limit >= 1)

    def can_stop() -> bool:
        return bool(len(unserved())) or fair.value >= 1 or (fair.is_done and not is_undecided())

    fair.follow(rounds, until=can_stop)
    assert fair.moments is not None
    if fair.value >= 1 and not len(unserved()):
        return fair.moments
    if is_undecided() and not len(unserved()):
        raise SolverError(
            f"The targets are so near the border that it is unknown if they can be met: "
            f"{fair.value:.9g} times them can. Lower them a little."
        )

    reach = 0.0 if len(unserved()) else fair.value
    best = reach * target_se
    is_one_target = np.ndim(as_given) == 0
    offer = f"{best[0]:.6g} bit/s/Hz" if is_one_target else f"{reach:.6g} times the targets"
    if len(unserved()):
        offer += f" (no signal: {name_users(fair.moments.labels, unserved())})"
    verdict = "was not reached with this combiner, though another may reach it"
    if design.is_proven:
        verdict = "is proven infeasible for all such combiners, on these samples"
    raise InfeasibleError(
        f"target_se {verdict}: the best found is {offer}. Lower the target.",
        proven=design.is_proven,
        users=tuple((unserved() if len(unserved()) else np.flatnonzero(target_se)).tolist()),
        best_target_se=float(best[0]) if is_one_target else tuple(best.tolist()),
    )
