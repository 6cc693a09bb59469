"""Algorithm 1 with every block solved by CVXPY."""

import dataclasses

import cvxpy as cp
import numpy as np

from lsfd_opt.decoding.algebra import TINY
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.evaluate import solution_at
from lsfd_opt.inputs import Array
from lsfd_opt.models.solving import solver_name
from lsfd_opt.models.uplink_sums import sinr_terms
from lsfd_opt.models.wmmse.subproblems import Subproblem
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.loop import Limits, Run, iterate
from lsfd_opt.solvers.uplink.blocks import BLOCKS, WmmseState
from lsfd_opt.solvers.uplink.wmmse import Score, score, unscored


def run_with_solver(
    moments: Moments, decoder: Decoder, start: Array, limits: Limits, solver: str
) -> Run[Score]:
    """The counterpart of `run_wmmse`, from powers [user]."""
    solver_name(solver)
    ones = np.ones(moments.users)
    a = solution_at(moments, decoder, start).weights
    variables = WmmseState(u=ones, w=ones, a=a, rho=np.sqrt(start), mask=decoder.rule.mask)
    models = _block_models(moments, decoder, variables)

    def scored(before: Score, weights_for: Array) -> Score:
        return score(
            decoder,
            before,
            power=variables.rho[:, None] ** 2,
            weights_for=weights_for[:, None],
            sinr=_sinr(moments, decoder, variables),
            tol=limits.tol,
        )

    def step(_: Decoder, before: Score) -> Score:
        nonlocal variables
        power_before = variables.rho**2
        for block in BLOCKS:
            if block in models:
                value = models[block].solve(variables, solver=solver)
            elif decoder.rule.kind == "approximate":  # Scheme (vi) replaces this block by a rule.
                value = solution_at(moments, decoder, power_before).weights
            else:
                continue
            variables = dataclasses.replace(variables, **{block: value})
        return scored(before, power_before)

    return iterate(step, decoder, scored(unscored(start[:, None]), start), limits.iterations)


def _block_models(
    moments: Moments, decoder: Decoder, variables: WmmseState
) -> dict[str, Subproblem]:
    """A model for each block. The weights a have one only if they are optimised."""
    blocks = [block for block in BLOCKS if block != "a" or decoder.rule.kind == "best"]
    models = {block: Subproblem(block, moments, variables) for block in blocks}
    # An interior-point solver leaves a fading user near 1e-6 because of the bound rho >= 0, and it
    # would then come back too early. The block is separable, so clipping afterwards is exact.
    box = models["rho"].problem
    models["rho"].problem = cp.Problem(box.objective, box.constraints[1:])
    return models


def _sinr(moments: Moments, decoder: Decoder, variables: WmmseState) -> Array:
    """[user, 1], with the rule's weights. Scheme (vi) is scored with the weights that it holds."""
    power = variables.rho**2
    if decoder.rule.kind != "approximate":
        return decoder.at(power[:, None]).sinr
    gain, leak, noise = sinr_terms(moments, variables.a)
    return np.asarray(power * abs(gain) ** 2 / (leak @ power + noise + TINY))[:, None]
