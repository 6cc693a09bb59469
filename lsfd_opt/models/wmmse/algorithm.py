"""`wmmse`, with each block in closed form or through CVXPY."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.evaluate import solution_at, start_power
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.errors import InputError
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.loop import Run, checked_limits, outcome_of_run
from lsfd_opt.solvers.uplink.wmmse import run_wmmse

BACKENDS = ("closed-form", "cvxpy")


def wmmse(
    moments: Moments,
    *,
    decoding: str | ArrayLike = "lsfd",
    weights: ArrayLike | None = None,
    start_mw: Solution | ArrayLike | None = None,
    iterations: int = 500,
    tol: float = 1e-8,
    backend: str = "closed-form",
    solver: str | None = None,
) -> Solution:
    """Maximise the sum SE by the paper's weighted-MMSE method.

    "lsfd" is Algorithm 1 and "single-layer" is Corollary 3. "approximate" is scheme (vi), which is
    not monotone: `history` lists every iterate, and the best is returned, with the weights that
    the scheme held then.

    Args:
        decoding, weights: as in `evaluate`.
        start_mw: one number, [user] or a Solution. None is full power. A user at 0 stays there.
        tol: stop when the sum SE changes by at most this, in bit/s/Hz. 0 runs all iterations.
        backend: "closed-form", or "cvxpy" to solve each block as a convex model.
        solver: for "cvxpy", the solver's name. Default: Clarabel.
    """
    rule = decoding_rule(moments, decoding, weights, allow=("approximate",))
    decoder = Decoder([moments], rule)
    limits = checked_limits(iterations, tol)
    start = start_power(start_mw, moments.max_power_mw)
    run: Run[Any]
    if inputs.choice("backend", backend, BACKENDS) == "cvxpy":
        # CVXPY takes a second to load.
        from lsfd_opt.models.wmmse.iteration import run_with_solver

        run = run_with_solver(moments, decoder, start, limits, solver or "clarabel")
    elif solver is not None:
        raise InputError("solver has no effect in closed form. Add backend='cvxpy'.")
    else:
        run = run_wmmse(decoder, start[:, None], limits)

    power = run.final.power[:, 0].copy()
    if rule.kind != "approximate":
        fields = outcome_of_run("wmmse", run, limits, "stationary")
        return solution_at(moments, decoder, power, **fields)
    held = decoder.weights(decoder.at(run.final.weights_for).receiver)[:, :, 0]
    fields = outcome_of_run("wmmse", run, limits, "none")
    return solution_at(moments, decoder, power, weights=held, **fields)
