"""Algorithm 1 with every block solved by CVXPY."""

import dataclasses

import cvxpy as cp
import numpy as np

from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.evaluate import solution_at
from lsfd_opt.inputs import Array
from lsfd_opt.models.solving import solver_name
from lsfd_opt.models.uplink_sums import terms
from lsfd_opt.models.wmmse.subproblems import Subproblem
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.loop import Run, iterate
from lsfd_opt.solvers.uplink.blocks import BLOCKS, WmmseState
from lsfd_opt.solvers.uplink.wmmse import Score, score, unscored


def run_with_solver(
    moments: Moments, decoder: Decoder, start: Array, iterations: int, tol: float, solver: str
) -> Run[Score]:
    """The counterpart of `run_wmmse`, from powers [user]."""
    solver_name(solver)
    kind, ones = decoder.rule.kind, np.ones(moments.users)
    a = solution_at(moments, decoder, start).weights
    variables = WmmseState(u=ones, w=ones, a=a, rho=np.sqrt(start), mask=decoder.rule.mask)
    models = {
        block: Subproblem(block, moments, variables)
        for block in BLOCKS
        if block != "a" or kind == "best"
    }
    # An interior-point solver leaves a fading user near 1e-6 because of the bound rho >= 0, and it
    # would then come back too early. The block is separable, so clipping afterwards is exact.
    box = models["rho"].problem
    models["rho"].problem = cp.Problem(box.objective, box.constraints[1:])

    def scored(state: Score, source: Array) -> Score:
        power = variables.rho**2
        if kind == "approximate":
            gain, leak, noise = terms(moments, variables.a)
            sinr = (power * abs(gain) ** 2 / (leak @ power + noise + 1e-300))[:, None]
        else:
            sinr = decoder.at(power[:, None]).sinr
        return score(decoder, state, power[:, None], source[:, None], sinr, tol)

    def step(_: Decoder, state: Score) -> Score:
        nonlocal variables
        source = variables.rho**2
        for block in BLOCKS:
            if block in models:
                value = models[block].solve(variables, solver=solver)
            elif kind == "approximate":  # Scheme (vi) replaces this block by a rule.
                value = solution_at(moments, decoder, source).weights
            else:
                continue
            variables = dataclasses.replace(variables, **{block: value})
        return scored(state, source)

    return iterate(step, decoder, scored(unscored(start[:, None]), start), iterations)
