"""A wrong proof is worse than none."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lsfd_opt as lo
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.rules import decoding_rule
from lsfd_opt.solvers.proof import certificate, power_search
from lsfd_opt.solvers.proof.box_bound import BoxBound
from lsfd_opt.solvers.proof.outputs import user_outputs
from tests.support import close, edge_networks, random_network, seeds, weighted_sum_se

decodings = st.sampled_from(["lsfd", "single-layer", "equal-weights"])


def own_moments(seed, users):
    """Complex means between any users, missing outputs, and unequal limits."""
    rng = np.random.default_rng(seed)
    gain = 10 ** rng.uniform(-1, 1, (rng.integers(1, 9), users, users)) * (1 + 2 * np.eye(users))
    b = (
        gain
        * np.exp(7j * rng.random(gain.shape))
        * (rng.random((users, users)) + np.eye(users) > 0.3)
    )
    d = rng.random(gain.shape[:2]) * (rng.random(gain.shape[:2]) < 0.8)
    return lo.Moments.from_arrays(
        b, gain**2 * 10 ** rng.uniform(-3, 0), d, max_power_mw=10 ** rng.uniform(-2, 2, users)
    )


@settings(max_examples=150)
@given(seeds, st.booleans(), decodings, st.sampled_from([0.01, 0.3, 2, 8]))
def test_no_point_of_a_box_beats_its_bound(seed, own, decoding, width):
    rng = np.random.default_rng(seed)
    moments = own_moments(seed, rng.integers(1, 7)) if own else lo.closed_form(random_network(seed))
    decoder, users = Decoder([moments], decoding_rule(moments, decoding)), moments.users
    priority = rng.random(users)
    high = decoder.limit * 10 ** -rng.exponential(1, (users, 6))
    low = high * np.exp(-width * rng.random(high.shape)) * (rng.random(high.shape) > 0.1)
    worth = priority[:, None] * moments.prelog / np.log(2)
    found = BoxBound(user_outputs(moments, decoder), worth, decoder.limit)(low, high)
    close(found.at_centre, weighted_sum_se(decoder, priority, found.centre), 1e-8, 1e-200)
    places = np.hstack(
        [np.transpose(list(itertools.product((0, 1), repeat=users))), rng.random((users, 200))]
    )
    for box in range(6):
        power = low[:, [box]] + (high - low)[:, [box]] * places
        values = weighted_sum_se(decoder, priority, power)
        assert values.max() <= found.upper[box]
        # What shrinking cuts off is no better than it claims.
        enough = np.median(values)
        cut = power_search.shrunk(low, high, found, enough)
        outside = (
            (power < cut[0][:, [box]] * (1 - 1e-12)) | (power > cut[1][:, [box]] * (1 + 1e-12))
        ).any(axis=0)
        assert values[outside].max(initial=0) <= enough


@given(seeds, decodings)
def test_against_a_fine_grid(seed, decoding):
    moments, priority = own_moments(seed, 3), np.random.default_rng(seed).random(3)
    decoder = Decoder([moments], decoding_rule(moments, decoding))
    levels = np.r_[0, np.logspace(-5, 0, 27)]
    grid = weighted_sum_se(
        decoder, priority, decoder.limit * np.transpose(list(itertools.product(levels, repeat=3)))
    ).max()
    # From a poor start and without the search, so that the proof has to find the optimum itself.
    options = {"priority": priority, "decoding": decoding, "search": False}
    solution = lo.max_sum_se(
        moments, start_mw=moments.max_power_mw * [1, 0, 0], gap=1e-4, **options
    )
    low, high = solution.bracket
    assert solution.optimum == "global"
    close(low, priority @ solution.se, 1e-14)  # BLAS may add in any order.
    assert grid <= high <= low * (1 + 1e-4)


def test_the_bracket_holds_whenever_it_stops(small, paper, monkeypatch, cli):
    best = lo.max_sum_se(small, gap=1e-3)
    assert best.optimum == "global"
    monkeypatch.setattr(certificate, "_QUEUE_BYTES", 5e3)
    for stopped in (lo.max_sum_se(small, gap=1e-3, time_limit_s=0), lo.max_sum_se(small, gap=1e-6)):
        assert stopped.bracket[1] >= best.sum_se and stopped.optimum == "stationary"
    code, out, _ = cli("solve", "--seed", 1, "--gap", 0.01, "--time-limit-s", 0)
    assert (code, "proven to lie between" in out, "Global" in out) == (0, True, False)
    for options, message in (({"time_limit_s": 1}, "Give gap"), ({"gap": 5}, "gap must be")):
        with pytest.raises(lo.InputError, match=message):
            lo.max_sum_se(paper, **options)


@pytest.mark.parametrize("name", ["one user", "unheard user", "zero power", "120 dB"])
def test_unusual_networks(name):
    moments = lo.closed_form(edge_networks()[name])
    proven = lo.max_sum_se(moments, gap=0.01)
    assert proven.optimum == "global"
    assert lo.max_sum_se(moments, random_starts=30, seed=0).sum_se <= proven.bracket[1]


@pytest.mark.parametrize(
    ("fields", "seed"), [((16, 2, 16), 1), ((16, 2, 16), 42), ((9, 3, 12), 2), ((9, 3, 12), 58)]
)
def test_a_user_who_pays_only_if_a_neighbour_turns_down(fields, seed):
    scenario = lo.Scenario(
        **dict(zip(("cells", "users_per_cell", "antennas"), fields, strict=True))
    )
    moments = lo.closed_form(scenario.drop(seed))
    many = lo.max_sum_se(moments, search=False, random_starts=100, seed=0)
    assert lo.max_sum_se(moments).sum_se >= many.sum_se * (1 - 1e-6)


def test_the_gap_is_put_in_words(cli):
    code, out, errors = cli("solve", "--seed", 1, "--gap", 1)
    low, high, gap = map(float, re.search(r"between (.*) and (.*), a gap of (.*)%", out).groups())
    close(gap, 100 * (high / low - 1), 5e-3)  # Three digits are printed.
    assert (code, "Global" in out, "1% is 0.01" in errors) == (0, False, True)
    assert "1% is 0.01" in cli("solve", "--gap", 5)[2]


def interrupt_at(monkeypatch, call):
    """Ctrl-C in the middle of a round, when its boxes are bounded but not yet queued."""
    calls = itertools.count()
    threshold = certificate.Incumbent.threshold

    def interrupted(*arguments):
        result = threshold(*arguments)
        if next(calls) == call:
            raise KeyboardInterrupt
        return result

    monkeypatch.setattr(certificate.Incumbent, "threshold", interrupted)


@pytest.mark.parametrize("call", [0, 1, 8])
def test_ctrl_c_stops_the_caller_and_keeps_the_answer(small, monkeypatch, call):
    best = lo.max_sum_se(small, gap=1e-3).sum_se
    interrupt_at(monkeypatch, call)
    with pytest.raises(KeyboardInterrupt, match=r"sys\.last_value\.solution") as caught:
        lo.max_sum_se(small, gap=1e-6)
    assert caught.type is KeyboardInterrupt
    solution = caught.value.solution
    assert solution.optimum == "stationary"
    close(solution.bracket[0], lo.evaluate(small, solution.power_mw).sum_se)
    assert best <= solution.bracket[1] < np.inf


def test_ctrl_c_prints_and_saves_the_answer(cli, paper, monkeypatch, tmp_path):
    interrupt_at(monkeypatch, 2)
    code, out, _ = cli("solve", "--seed", 1, "--gap", 0.001, "--out", tmp_path / "a.json")
    saved = lo.load_solution(tmp_path / "a.json")
    assert code == 130
    assert str(saved) in out and "a gap of" in out
    assert lo.max_sum_se(paper).sum_se * (1 - 1e-9) <= saved.sum_se < saved.bracket[1]
