import cvxpy as cp
import numpy as np
import pytest

import lsfd_opt as lo
from tests.support import close, literal_sinr, reference_network


@pytest.fixture(scope="module")
def general():
    return lo.closed_form(reference_network("general-covariance"))


def test_each_block_is_dpp_and_has_the_papers_objective(general):
    state = lo.wmmse_start(general)
    sinr = literal_sinr(general, state.rho**2, state.a)
    blocks = lo.wmmse_subproblems(general)
    for name, block in blocks.items():
        problem = block.problem
        assert problem.is_dpp()
        close(block.solve(state), lo.wmmse_update(general, state, name), 1e-6, 1e-12)
        assert block.problem is problem
        if name != "rho":  # At the start the other three are already optimal.
            close(problem.value, general.users - np.log1p(sinr).sum(), 1e-8)
    assert blocks["rho"].problem.value < blocks["a"].problem.value


def test_a_user_can_add_constraints(general):
    blocks = lo.wmmse_subproblems(general)
    rho, a = blocks["rho"], blocks["a"]
    assert (rho.solve() ** 2).sum() > 300
    rho.add(cp.sum_squares(rho.variable) <= 300)
    close((rho.solve() ** 2).sum(), 300, 1e-6)
    free = a.solve()
    a.add(a.variable[1, 0] == 0)
    assert abs(a.solve()[1, 0]) < 1e-8 * abs(free[1, 0])
    close(a.solve()[:, 1:], free[:, 1:], 1e-6)
    rho.add(rho.variable >= 100)
    with pytest.raises(lo.InfeasibleError):
        rho.solve()
    with pytest.raises(lo.InputError, match="convex"):
        rho.add(cp.square(rho.variable) >= 1)


@pytest.mark.parametrize("decoding", ["lsfd", "single-layer", "approximate", "equal-weights"])
def test_backends_agree(decoding):
    # Under scheme (vi), users in this drop fade almost to zero and come back.
    moments = lo.closed_form(lo.Scenario(correlation=0.8).drop(5))
    options = {"decoding": decoding, "iterations": 20, "tol": 0}
    closed, solved = (lo.wmmse(moments, backend=b, **options) for b in ("closed-form", "cvxpy"))
    close(solved.history, closed.history, 0, 1e-5)
    close(solved.se, closed.se, 0, 1e-5)


def test_an_unfinished_solve_raises(general):
    with pytest.raises(lo.SolverError, match="does not mean that it is infeasible"):
        lo.wmmse_subproblems(general)["w"].solve(solver_options={"max_iter": 1})
    with pytest.raises(lo.InputError, match="Did you mean 'clarabel'"):
        lo.wmmse(general, backend="cvxpy", solver="clarabell")
