"""The proof that branches on the stations' levels: no step may cut off a point that is better."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import lsfd_opt as lo
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.solvers.proof import certificate, level_search
from lsfd_opt.solvers.proof.interference import Interference
from lsfd_opt.solvers.proof.lagrangian import LagrangianBound, Relaxation
from lsfd_opt.solvers.proof.levels import Levels
from lsfd_opt.solvers.proof.nodes import take
from lsfd_opt.solvers.proof.outputs import user_outputs
from tests.support import close, seeds, weighted_sum_se

KINDS = st.sampled_from(["lsfd", "mask", "weights", "single-layer"])
SNR_DB = st.sampled_from([-60, -20, 0, 20, 40, 60, 100, 140])
ON_POWERS, ON_LEVELS = 0, -1
SEARCHES_FOR = certificate._searches_for


def keep_one_search(patch, position):
    patch.setattr(certificate, "_searches_for", lambda *x: [SEARCHES_FOR(*x)[position]])


def awkward(seed, users, snr_db, kind):
    """Moments and a decoding with complex means, missing outputs and unequal limits."""
    rng = np.random.default_rng(seed)
    stations = rng.integers(1, 4)
    group = rng.integers(0, (users + 1) // 2, users)
    gain = 10 ** rng.uniform(-2, 0, (stations, 1, users)) * rng.uniform(
        0.5, 1, (stations, users, users)
    )
    b = np.sqrt(gain) * np.exp(7j * rng.random(gain.shape)) * (group[:, None] == group)
    c = gain * 10 ** rng.uniform(-3, 0) * ((rng.random(gain.shape) > 0.1) | (b != 0))
    is_home = np.arange(stations)[:, None] == rng.integers(stations, size=users)
    d = 1.0 * (is_home | (rng.random(is_home.shape) < 0.8))
    limit = 10 ** (snr_db / 10) * 10 ** rng.uniform(-1, 0, users)
    moments = lo.Moments.from_arrays(b, c, d, max_power_mw=limit, cell=is_home.argmax(axis=0))
    options = {
        "mask": {"decoding": is_home | (d * rng.random(d.shape) > 0.5)},
        "weights": {"weights": d * rng.standard_normal((*d.shape, 2)).view(complex)[..., 0]},
    }
    return moments, options.get(kind, {"decoding": kind})


def decoder_of(moments, options):
    rule = decoding_rule(moments, options.get("decoding", "lsfd"), options.get("weights"))
    return Decoder([moments], rule)


class FixedThreshold:
    """An incumbent that is below the optimum, and never improves."""

    def __init__(self, value):
        self.value = value

    def offer(self, power_mw, values):
        pass

    def threshold(self, upper):
        return self.value


def assert_none_lost(search, x, values, rounds):
    """x [user, point] are shares of the limits. The threshold is the least of their values."""
    variables = search.levels.variables(x)[:, :, None]
    best = FixedThreshold(values.min() * (1 - 1e-12))
    nodes = search.roots()
    for _ in range(rounds):
        nodes = search.tightened(nodes, best)
        inside = ((nodes.low[:, None] <= variables) & (variables <= nodes.high[:, None])).all(
            axis=0
        )
        holds = inside & (nodes.upper >= values[:, None])
        assert holds.any(axis=1).all()
        nodes = search.split(take(nodes, holds.any(axis=0)))


@settings(max_examples=30)
@given(seeds, st.integers(1, 6), SNR_DB, KINDS)
def test_no_point_above_the_threshold_is_cut_off(seed, users, snr_db, kind):
    moments, options = awkward(seed, users, snr_db, kind)
    decoder = decoder_of(moments, options)
    rng = np.random.default_rng(seed)
    priority = rng.uniform(0.05, 1, users)
    worth = priority[:, None] * moments.prelog / np.log(2)
    search = level_search.LevelSearch(user_outputs(moments, decoder), decoder.limit, worth)
    assume(search.worst_rounding() < level_search._MOST_ROUNDING)

    x = 10 ** -(rng.exponential(1, (users, 400)) * rng.integers(0, 3, (users, 400)))
    x[1:] *= rng.random(x[1:].shape) > 0.2
    x /= x.max(axis=0)
    values = weighted_sum_se(decoder, priority, decoder.limit * x)
    top = np.argsort(values)[-rng.choice([1, 5, 60]) :]
    assert_none_lost(search, x[:, top], values[top], rounds=25)


@given(seeds, st.integers(2, 6), st.sampled_from([0, 30, 60]))
def test_the_plane_is_below_the_interference_on_both_sides_of_the_knees(seed, users, snr_db):
    moments, options = awkward(seed, users, snr_db, "lsfd")
    decoder = decoder_of(moments, options)
    search = level_search.LevelSearch(
        user_outputs(moments, decoder), decoder.limit, np.ones((users, 1))
    )
    levels = search.levels
    rng = np.random.default_rng(seed)
    x_knee = 0.3 * rng.random((users, 1))
    x_low = x_knee * rng.choice([0, 0.1, 1], (users, 1))
    low, high = levels.variables(x_low), levels.variables(np.ones((users, 1)))
    knee = np.vstack([low[: levels.count], x_knee])
    plane = search._interference.plane(low, high, knee=knee, point=levels.variables(3 * x_knee))

    choices = np.hstack([x_low, x_knee, np.ones((users, 1)), rng.uniform(x_low, 1, (users, 2))])
    x = np.take_along_axis(choices, rng.integers(5, size=(users, 500)), axis=1) + 1e-30
    interference = x / decoder.at(decoder.limit * x).sinr
    below = plane.slope[..., 0] @ x + plane.offset - plane.relief[..., 0] @ (x < x_knee)
    assert (np.maximum(below, plane.least) <= interference * (1 + 1e-9)).all()
    assert (interference <= plane.most * (1 + 1e-9)).all()


@given(seeds)
def test_the_bound_holds_on_both_sides_of_the_knees(seed):
    rng = np.random.default_rng(seed)
    worth, knee, offset = rng.uniform(0.1, 1, (3, 3, 1))
    slope, relief = rng.random((2, 3, 3, 1))
    ends = np.sort(rng.uniform(0.01, 3, (2, 3, 1)), axis=0)
    multiplier = rng.random((3, 1))
    relaxation = Relaxation(
        worth, low=knee, high=np.ones((3, 1)), ends=ends, slope=slope, offset=offset
    )
    bound = LagrangianBound(relaxation, multiplier, lowest=0 * knee, relief=relief)

    x = rng.random((3, 2000))
    interference = np.where(rng.random(x.shape) < 0.5, *ends)
    slack = interference - (slope[..., 0] @ x + offset - relief[..., 0] @ (x < knee))
    lagrangian = (worth * np.log1p(x / interference) + multiplier * slack).sum(axis=0)
    assert lagrangian.max() <= bound.upper[0]
    threshold = np.quantile(lagrangian, 0.99)
    low, high = bound.power_ranges(bound.upper - threshold)
    assert ((low <= x) & (x <= high))[:, lagrangian > threshold].all()


def test_no_point_near_the_papers_optimum_is_cut_off(paper):
    decoder = decoder_of(paper, {})
    rng = np.random.default_rng(0)
    optimum = lo.max_sum_se(paper).power_mw[:, None] / 200
    spread = rng.normal(size=(20, 3000)) * rng.random(3000) * (rng.random((20, 3000)) < 0.5)
    x = np.minimum((optimum + 1e-4 * rng.random(spread.shape) ** 4) * np.exp(spread), 1)
    x /= x.max(axis=0)
    values = weighted_sum_se(decoder, np.ones(20), 200 * x)
    near = np.flatnonzero(values > 0.997 * values.max())
    nearest_to_the_threshold = near[np.argsort(values[near])[:60]]
    worth = np.full((20, 1), paper.prelog / np.log(2))
    search = level_search.LevelSearch(user_outputs(paper, decoder), decoder.limit, worth)
    assert_none_lost(search, x[:, nearest_to_the_threshold], values[nearest_to_the_threshold], 40)


def exact_sinr_per_power(b, y, x):
    """b_0^T C^-1 b_0 for real b [output, user], by Gaussian elimination in fractions."""
    b, y, x = map(np.vectorize(Fraction, otypes=[object]), (b, y, x))
    rows = np.c_[np.diag(y) + (b[:, 1:] * x[1:]) @ b[:, 1:].T, b[:, 0]]
    total = 0
    for k in range(len(y)):
        total += rows[k, -1] ** 2 / rows[k, k]
        rows[k + 1 :] -= np.outer(rows[k + 1 :, k] / rows[k, k], rows[k])
    return float(total)


@given(seeds, st.integers(0, 10))
def test_the_margin_for_rounding_covers_exact_arithmetic(seed, decades):
    rng = np.random.default_rng(seed)
    # The sharers are nearly parallel to the user, which is what makes digits cancel.
    b = 10 ** (decades / 2) * (rng.random((3, 1)) + 10 ** rng.uniform(-6, 0) * rng.random((3, 4)))
    levels = Levels(np.ones((3, 4)), np.arange(3))
    interference = Interference(
        np.tile(b, (4, 1, 1)), np.tile(np.arange(3), (4, 1)), np.tile(np.arange(4), (4, 1)), levels
    )
    variables = levels.variables(rng.random((4, 1)))

    inverse = exact_sinr_per_power(b, variables[levels.outputs, 0], variables[levels.powers, 0])
    error = abs(interference.at(variables)[0, 0] * inverse - 1)
    assert error <= interference.relative_error(variables, variables)[0, 0]


@pytest.mark.filterwarnings("ignore::lsfd_opt.ConvergenceWarning")  # The ascent, at a high SNR.
@pytest.mark.parametrize("position", [ON_LEVELS, ON_POWERS], ids=["levels", "powers"])
@settings(max_examples=20)
@given(seeds, SNR_DB, KINDS)
def test_against_a_grid_at_any_snr(position, seed, snr_db, kind):
    moments, options = awkward(seed, 3, snr_db, kind)
    decoder = decoder_of(moments, options)
    priority = np.random.default_rng(seed).choice([0, 0.3, 1], 3) + np.eye(3)[seed % 3]
    shares = np.r_[0, np.logspace(-max(snr_db / 10, 3), 0, 23)]
    grid = weighted_sum_se(
        decoder, priority, decoder.limit * np.transpose(list(itertools.product(shares, repeat=3)))
    )

    with pytest.MonkeyPatch.context() as patch:
        keep_one_search(patch, position)
        solution = lo.max_sum_se(
            moments, priority=priority, search=False, iterations=50, gap=0.01, **options
        )
    low, high = solution.bracket
    assert solution.optimum == "global"
    assert grid.max() <= high * (1 + 1e-12)
    assert high <= low * 1.01


def test_both_searches_agree_on_twelve_users(monkeypatch):
    scenario = lo.Scenario(users_per_cell=3, antennas=8)
    moments = lo.closed_form(scenario.drop(0))
    options = {"priority": np.r_[0, np.linspace(1, 2, 11)], "gap": 0.1, "search": False}
    keep_one_search(monkeypatch, ON_LEVELS)
    on_levels = lo.max_sum_se(moments, **options)
    keep_one_search(monkeypatch, ON_POWERS)
    on_powers = lo.max_sum_se(moments, **options)
    assert on_levels.optimum == on_powers.optimum == "global"
    assert on_levels.bracket[0] <= on_powers.bracket[1]
    assert on_powers.bracket[0] <= on_levels.bracket[1]


@pytest.mark.parametrize(
    ("fields", "faster"),
    [
        ({}, "LevelSearch"),
        ({"users_per_cell": 3, "antennas": 64, "correlation": 0.9}, "PowerSearch"),
        ({"users_per_cell": 3, "antennas": 64, "fading": "local-scattering"}, "PowerSearch"),
    ],
)
def test_the_faster_search_does_most_of_the_work_and_a_proof_repeats(fields, faster, monkeypatch):
    moments = lo.closed_form(lo.Scenario(**fields).drop(0))
    work, advance = {}, certificate._OpenNodes.advance

    def counted(nodes):
        advance(nodes)
        work[type(nodes._search).__name__] = nodes.work

    monkeypatch.setattr(certificate._OpenNodes, "advance", counted)
    first = lo.max_sum_se(moments, gap=0.07, time_limit_s=600)
    assert work[faster] > sum(work.values()) / 2
    assert lo.max_sum_se(moments, gap=0.07, time_limit_s=600).bracket == first.bracket


def test_repeated_outputs_are_one_level(paper):
    copy = lo.Moments.from_arrays(*paper.to_arrays())
    assert len(copy.noise) == 80
    assert len(user_outputs(copy, decoder_of(copy, {})).c) == len(paper.noise) == 20


def test_the_papers_size_is_proven_and_the_bracket_holds_at_any_time(paper):
    proven = lo.max_sum_se(paper, gap=0.02, time_limit_s=600)
    assert proven.optimum == "global"
    close(proven.sum_se, lo.max_sum_se(paper, random_starts=50, seed=0).sum_se, 1e-6)
    for seconds in (0, 0.05):
        assert (
            proven.sum_se < lo.max_sum_se(paper, gap=1e-6, time_limit_s=seconds).bracket[1] < np.inf
        )


@pytest.mark.parametrize("snr_db", [-310, 220])
def test_an_snr_far_beyond_the_tested_range_is_refused(snr_db):
    moments, _ = awkward(0, 3, snr_db, "lsfd")
    with pytest.raises(lo.InputError, match="only from -200 to 180 dB"):
        lo.max_sum_se(moments, gap=0.01)


@pytest.mark.parametrize("snr_db", [100, 120, 140, 150])
def test_purely_coherent_interference_is_bounded_or_refused(snr_db):
    """With no variance, the weights lose a digit for every 10 dB."""
    channel = np.random.default_rng(3).normal(size=(4, 2)) * 10 ** (snr_db / 20)
    b = np.repeat(channel[:, None], 2, axis=1)
    moments = lo.Moments.from_arrays(b, 0 * b, np.ones((4, 2)), max_power_mw=1, prelog=1)
    if snr_db > 120:
        with pytest.raises(lo.InputError, match="too few digits"):
            lo.max_sum_se(moments, gap=0.02)
        return
    sinr = [exact_sinr_per_power(x, np.ones(4), np.ones(2)) for x in (channel, channel[:, ::-1])]
    assert lo.max_sum_se(moments, gap=0.02).bracket[1] >= np.log2(1 + np.array(sinr)).sum()
