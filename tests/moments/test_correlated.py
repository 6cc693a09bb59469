"""Correlated stations, against Theorem 1 with its full matrices."""

import dataclasses
import inspect
import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given

import lsfd_opt as lo
from tests.moments.support import distorting_users, random_correlated, shared_surface
from tests.support import close, seeds

LIMIT_MW = 100.0


def uplink_sinr(b, q, d, p, weights=None, mask=True):
    sinr = []
    for n, on in enumerate(((d > 0) & mask).T):
        mean = b[on, n]
        others = p * (np.arange(len(p)) != n)
        heard = q[on][:, on, n] @ p + (mean * others) @ mean.conj().T + np.diag(d[on, n])
        a = np.linalg.solve(heard, mean[:, n]) if weights is None else weights[on, n]
        sinr.append(p[n] * abs(np.vdot(a, mean[:, n])) ** 2 / (np.vdot(a, heard @ a).real or 1))
    return np.array(sinr)


def downlink_sinr(b, q, x):
    coherent = abs(np.einsum("lj,ljn->jn", x.conj(), b)) ** 2
    spread = np.einsum("lj,lmjn,mj->n", x.conj(), q, x).real
    return np.diag(coherent) / (coherent.sum(axis=0) - np.diag(coherent) + spread + 1)


def uplink_max_min(b, q, d, mask):
    """By the fixed-point iteration. It returns the least and the largest SINR."""
    p = np.full(d.shape[1], LIMIT_MW)
    for _ in range(60):
        sinr = uplink_sinr(b, q, d, p, mask=mask)
        p *= LIMIT_MW / sinr / (p / sinr).max()
    return sinr.min(), sinr.max()


def downlink_margin(b, q, d, mask, sinr, nonnegative):
    """Positive if all users can have this SINR, by a cone program."""
    unit = np.sqrt(LIMIT_MW * (mask & (d > 0)) / np.where(d > 0, d, 1))
    u = cp.Variable(d.shape, nonneg=True) if nonnegative else cp.Variable(d.shape, complex=True)
    margin, constraints = cp.Variable(), [cp.norm(u, axis=1) <= 1]
    for n in range(d.shape[1]):
        heard = [np.ones(1)]
        for j in range(d.shape[1]):
            second = q[:, :, j, n] + (j != n) * np.outer(b[:, j, n], b[:, j, n].conj())
            values, vectors = np.linalg.eigh(unit[:, j, None] * second * unit[:, j])
            heard.append((vectors * np.sqrt(values.clip(0))).astype(complex).conj().T @ u[:, j])
        signal = cp.real((unit[:, n] * b[:, n, n]).astype(complex).conj() @ u[:, n])
        constraints.append(np.sqrt(sinr) * cp.norm(cp.hstack(heard)) + margin <= signal)
    with warnings.catch_warnings(action="ignore"):  # Only the sign counts.
        return cp.Problem(cp.Maximize(margin), constraints).solve(solver="CLARABEL")


def case(seed):
    """b, q, d, their Moments, and clusters."""
    b, q, d = random_correlated(seed)
    moments = lo.Moments.from_arrays(b, q, d, max_power_mw=LIMIT_MW)
    is_home = np.arange(len(d))[:, None] == moments.cell
    return b, q, d, moments, is_home | (np.random.default_rng(seed).random(d.shape) < 0.7)


def check_uplink(seed):
    b, q, d, moments, mask = case(seed)
    p = np.random.default_rng(seed).uniform(0, LIMIT_MW, moments.users)
    close(lo.evaluate(moments, p).sinr, uplink_sinr(b, q, d, p))
    close(lo.evaluate(moments, p, decoding=mask).sinr, uplink_sinr(b, q, d, p, mask=mask))
    close(lo.evaluate(moments, p, weights=d).sinr, uplink_sinr(b, q, d, p, weights=d))
    fair = lo.max_min_se(moments, decoding=mask)
    close(fair.sinr, uplink_sinr(b, q, d, fair.power_mw, fair.weights))
    low, high = uplink_max_min(b, q, d, mask)
    assert low * (1 - 1e-8) <= fair.sinr.min() <= high * (1 + 1e-8)


def check_downlink(seed):
    b, q, d, moments, mask = case(seed)
    downlink = lo.Downlink(moments, station_power_mw=LIMIT_MW)
    fair = lo.max_min_se(downlink, decoding=mask)
    close(fair.sinr, downlink_sinr(b, q, fair.weights))
    assert fair.optimum == "global" and (fair.station_power_mw <= LIMIT_MW).all()
    assert downlink_margin(b, q, d, mask, fair.sinr.min() * (1 + 1e-4), False) < 0


@given(seeds)
def test_the_uplink_is_the_literal_formula(seed):
    check_uplink(seed)


@given(seeds)
@example(11)  # With two stations, the first step of the search leaves one without any noise.
@example(200)
def test_the_downlink_is_the_literal_formula_and_no_cone_program_beats_it(seed):
    check_downlink(seed)


@pytest.mark.parametrize("seed", range(3))
def test_nonnegative_amplitudes(seed):
    b, q, d = random_correlated(seed)
    moments = lo.Moments.from_arrays(abs(b), q, d)
    fair = lo.max_min_se(lo.Downlink(moments, station_power_mw=LIMIT_MW), decoding="nonnegative")
    assert fair.optimum == "global" and (fair.weights == abs(fair.weights)).all()
    close(fair.sinr, downlink_sinr(abs(b), q, fair.weights))
    assert downlink_margin(abs(b), q, d, True, fair.sinr.min() * (1 + 1e-4), True) < 0


def test_a_shared_surface_and_users_who_distort():
    options = {"correlated": True, "max_power_mw": LIMIT_MW}
    surface = lo.Moments.from_samples(*shared_surface(20_000), **options)
    users = lo.Moments.from_samples(*distorting_users(20_000), **options)
    downlink = lo.Downlink(surface, station_power_mw=LIMIT_MW)
    found = [lo.evaluate(x).sum_se for x in (surface, users)]
    found += [lo.max_min_se(x).se.min() for x in (surface, users, downlink)]
    close(found, [1.65365, 3.99713, 0.24952, 0.94365, 0.27314], 1e-4)


def test_samples_give_numpys_covariance_and_errors_that_count_it():
    gain, noise = shared_surface(4000, stations=3)
    noise[:, 0, 1] = 0
    distortion = np.full(gain.shape, 1e-4)
    moments = lo.Moments.from_samples(gain, noise, distortion=distortion, correlated=True)
    q = moments.to_arrays(full=True)[1]
    close(q[:, :, 2, 3], np.cov(gain[:, :, 2, 3].T, bias=True) + 1e-4 * np.eye(3))
    assert not q[0, :, 1].any() and not q[:, 0, 1].any()

    solution, left_out = lo.evaluate(moments), []
    for batch in range(10):
        kept = np.arange(4000) // 400 != batch
        rest = lo.Moments.from_samples(
            gain[kept], noise[kept], distortion=distortion[kept], correlated=True
        )
        left_out.append(lo.evaluate(rest, weights=solution.weights).se)
    close(solution.se_standard_error, 3 * np.std(left_out, axis=0), 1e-6)


def test_few_samples_get_a_warning_with_the_size_of_the_error_and_enough_samples():
    gain, noise = distorting_users(24_000)
    truth = lo.Moments.from_samples(gain[4000:], noise[4000:], correlated=True)
    stated, actual = [], []
    for part in np.arange(4000).reshape(20, 200):
        with pytest.warns(lo.LsfdWarning, match=r"too high. Use [0-9,]+ samples") as caught:
            read = lo.evaluate(lo.Moments.from_samples(gain[part], noise[part], correlated=True))
        stated.append(float(str(caught[0].message).split("about ")[1].split("%")[0]) / 100)
        actual.append(1 - lo.evaluate(truth, weights=read.weights).sum_se / read.sum_se)
    assert abs(np.mean(stated) - np.mean(actual)) < 4 * np.std(actual) / np.sqrt(20)
    enough = int(str(caught[0].message).split("Use ")[1].split()[0].replace(",", ""))
    lo.Moments.from_samples(gain[:enough], noise[:enough], correlated=True)


B, Q, D = random_correlated(4)
MOMENTS = lo.Moments.from_arrays(B, Q, D, max_power_mw=LIMIT_MW)
DOWNLINK = lo.Downlink(MOMENTS, station_power_mw=LIMIT_MW)
INDEPENDENT = dataclasses.replace(MOMENTS, covariance=None)


def check_the_optimisers(b, q, d, *, downlink, quick=False):
    moments = lo.Moments.from_arrays(b, q, d, max_power_mw=LIMIT_MW)
    system = lo.Downlink(moments, station_power_mw=LIMIT_MW) if downlink else moments
    model, target = lo.Model(system), 0.5 * lo.max_min_se(system).se.min()
    solutions = [lo.evaluate(system), lo.max_sum_se(system), lo.min_power(system, target)]
    solutions += [lo.proportional_fair(system), model.maximize(cp.sum(cp.log(model.se)))]
    if not (downlink or quick):
        solutions += [lo.wmmse(system), lo.evaluate(system, decoding="near-optimal")]
        close(solutions[-1].sinr, solutions[0].sinr)  # All users share a station here.
    for x in solutions:
        if downlink:
            close(x.sinr, downlink_sinr(b, q, x.weights))
        else:
            close(x.sinr, uplink_sinr(b, q, d, x.power_mw, x.weights))
    close(np.log(solutions[4].se).mean(), np.log(solutions[3].se).mean(), rtol=0, atol=1e-5)
    report = lo.cross_check(system)
    assert report.passed, report


def check_clusters():
    """With one link too few, the one that is left out costs least."""
    links = np.argwhere(D > 0)
    p, masks = MOMENTS.max_power_mw, np.ones((len(links), *D.shape), bool)
    masks[np.arange(len(links)), *links.T] = False
    best = max(np.log2(1 + uplink_sinr(B, Q, D, p, mask=mask)).sum() for mask in masks)
    chosen = lo.choose_clusters(MOMENTS, links=len(links) - 1)
    close(lo.evaluate(MOMENTS, decoding=chosen).sum_se, best)


def check_refusals():
    with pytest.raises(lo.InputError, match=r"proof.*correlated"):
        lo.max_sum_se(MOMENTS, gap=0.01)
    with pytest.raises(lo.InputError, match="full=True"):
        MOMENTS.to_arrays()
    with pytest.raises(lo.InputError, match="Leave out network"):
        lo.cross_check(MOMENTS, network=lo.Scenario().drop(0))
    with pytest.raises(lo.InputError, match="diagonal of covariance"):
        dataclasses.replace(MOMENTS, variance=2 * MOMENTS.variance)
    close(dataclasses.replace(MOMENTS, prelog=0.5).covariance, Q)


def check_comparison():
    assert [x.name for x in lo.compare_moments(INDEPENDENT, MOMENTS).checks if not x.passed] == [
        "covariance q"
    ]
    turn = np.exp(1j * np.arange(D.size)).reshape(D.shape) * 3
    q = Q * (turn[:, None] * turn.conj())[..., None]
    assert lo.compare_moments(lo.Moments.from_arrays(B * turn[..., None], q, 9 * D), MOMENTS)


def check_allocation():
    """It gives powers, which depend on d alone."""
    network = lo.Network.from_covariance(np.ones((*D.shape, 1, 1)), pilot=range(4), serving=D > 0)
    other = lo.Downlink(INDEPENDENT, station_power_mw=LIMIT_MW)
    close(*(lo.fractional_power_allocation(network, x) for x in (DOWNLINK, other)))


OPTIMISERS = "evaluate max_sum_se max_min_se min_power proportional_fair Model cross_check"
# cross_check compares the blocks and subproblems of WMMSE with each other, and with evaluate.
WMMSE = "wmmse wmmse_start wmmse_update wmmse_subproblems Subproblem"
CHECKS = {
    f"{OPTIMISERS} {WMMSE}": lambda: check_the_optimisers(B, Q, D, downlink=False),
    "Downlink": lambda: check_the_optimisers(B, Q, D, downlink=True),
    "choose_clusters": check_clusters,
    "compare_moments": check_comparison,
    "fractional_power_allocation": check_allocation,
    "Moments": check_refusals,
}


@pytest.mark.parametrize("names", CHECKS)
def test_every_function_counts_the_covariance_or_refuses(names):
    CHECKS[names]()


def test_that_is_every_function_that_takes_moments():
    def takes_moments(name):
        member = getattr(lo, name)
        if not callable(member) or (isinstance(member, type) and issubclass(member, BaseException)):
            return False
        given = " ".join(str(x.annotation) for x in inspect.signature(member).parameters.values())
        return "Moments" in given or "Downlink" in given

    found = set(filter(takes_moments, lo.__all__)) - {"optimize_combiners"}  # It makes its own.
    assert found <= set(" ".join(CHECKS).split())


def test_what_is_no_covariance_is_refused_and_a_diagonal_one_is_dropped():
    first, second = np.flatnonzero(D[:, 1] > 0)[:2]
    for factors, fault in (([2, 1], "Hermitian"), ([1e3, 1e3], "positive semidefinite")):
        q = Q.copy()
        q[[first, second], [second, first], 1, 2] *= factors
        with pytest.raises(lo.InputError, match=f"user 1 hearing user 2 is not {fault}"):
            lo.Moments.from_arrays(B, q, D)
    assert lo.Moments.from_arrays(*INDEPENDENT.to_arrays(full=True)).covariance is None


def test_samples_judge_a_formulas_covariance(monkeypatch):
    gain, noise = distorting_users(20_000, stations=4)
    half, other = (
        lo.Moments.from_samples(gain[part], noise[part], correlated=True)
        for part in np.arange(20_000).reshape(2, -1)
    )
    assert lo.compare_moments(half, other).passed
    b, q, d = half.to_arrays(full=True)
    report = lo.compare_moments(lo.Moments.from_arrays(b, np.einsum("llnj->lnj", q).real, d), half)
    assert [x.where[:24] for x in report.checks if not x.passed] == ["covariance q of stations"]
    with pytest.raises(lo.InputError, match="correlated=True"):
        lo.compare_moments(half, lo.Moments.from_samples(gain, noise, correlated=False))
    monkeypatch.setenv("LSFD_OPT_MEMORY_GB", "0.05")
    with pytest.raises(lo.InputError, match="memory"):
        lo.Moments.from_samples(*distorting_users(10, stations=200), correlated=True)
