import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lsfd_opt as lo
from lsfd_opt.paper.studies import compare_claims
from lsfd_opt.sweeps.results.quantile import quantile_with_interval
from tests.support import close


def table(values, **fields):
    frames = [
        pd.DataFrame(
            fields | {"drop": range(len(x)), "scheme": name, "sum_se_per_cell": x, "status": "ok"}
        )
        for name, x in values.items()
    ]
    return pd.concat(frames, ignore_index=True)


def test_intervals_against_scipy():
    rng = np.random.default_rng(0)
    y = rng.normal(10, 2, 400)
    x = 1.2 * y + rng.normal(0, 0.3, 400)
    results = table({"x": x, "y": y})
    row = lo.summarize(results).iloc[0]
    close([row["low"], row["high"]], stats.ttest_1samp(x, 0).confidence_interval())
    gain = lo.paired_gain(results, "x", "y").iloc[0]
    close(gain["gain_percent"], 100 * (x.mean() / y.mean() - 1))
    picks = rng.integers(0, 400, (20000, 400))
    resampled = 100 * (x[picks].mean(axis=1) / y[picks].mean(axis=1) - 1)
    close([gain["low"], gain["high"]], np.percentile(resampled, [2.5, 97.5]), 0, 0.02)


def test_gains_use_only_drops_that_both_solved():
    gain = lo.paired_gain(table({"x": [2, np.nan, 4], "y": [1, 100, 2]}), "x", "y").iloc[0]
    assert (gain["gain_percent"], gain["drops"], gain["failed"]) == (100, 2, 1)


def test_plots_show_the_means_and_keep_text(tmp_path):
    results = pd.concat([table({"_$a^$": [m, m + 2.0]}, antennas=m) for m in (8, 4)])
    ax = lo.plot_sweep(results, path=tmp_path / "a.pdf").axes[0]
    assert ax.lines[0].get_xydata().tolist() == [[4, 5], [8, 9]]
    assert ax.get_legend().get_texts()[0].get_text() == "_$a^$"
    assert lo.plot_cdf(results).axes[0].lines[0].get_xydata().tolist() == [
        [8, 0],
        [8, 0.5],
        [10, 1],
    ]


def test_a_claim_that_misses_is_a_miss():
    means = {"mr/single-layer": 10, "mr/lsfd": 10.584, "rzf/single-layer": 16.72, "rzf/lsfd": 25}
    results = table({f"mmse/{name}/full-power": [mean] * 100 for name, mean in means.items()})
    rows = list(compare_claims(10, results))
    assert [row["agrees"] for row in rows] == [True, False, False, True]
    close(rows[0]["allowed_difference"], 3 * 21.6 * np.sqrt(1 / 100 + 1 / 3000) + 0.05)


def users_table(se):
    """From SEs [drop, user]."""
    drop, user = np.indices(se.shape).reshape(2, -1)
    return pd.DataFrame(
        {"drop": drop, "scheme": "x", "user": user, "se": se.ravel(), "status": "ok"}
    )


def clustered(rng, drops):
    """SEs [drop, user] of unit variance, half of which a drop's users share."""
    return (rng.normal(size=(drops, 1)) + rng.normal(size=(drops, 40))) / np.sqrt(2)


def likely(se, **options):
    return lo.summarize(users_table(se), metric="se", **{"quantile": 0.05} | options).iloc[0]


@pytest.mark.parametrize("drops", [72, 300])
@pytest.mark.parametrize("users", [1, 10])
@pytest.mark.parametrize("quantile", [0.05, 0.5, 0.95])
def test_equal_ses_give_the_exact_interval_of_their_drops(drops, users, quantile):
    se = np.random.default_rng(0).normal(size=drops)
    row = likely(np.tile(se[:, None], users), quantile=quantile)
    exact = stats.quantile_test(se, p=quantile).confidence_interval()
    assert (row["low"], row["high"]) == tuple(exact)


@pytest.mark.parametrize("shared", [0, 0.5, 0.99, 1])
def test_a_quantiles_interval_holds_the_truth_however_alike_a_drops_users_are(shared):
    rng, studies, drops, truth = np.random.default_rng(0), 400, 20, stats.norm.ppf(0.05)
    misses = 0
    for _ in range(studies):
        se = shared**0.5 * rng.normal(size=(drops, 1))
        se = se + (1 - shared) ** 0.5 * rng.normal(size=(drops, 20))
        drop = np.indices(se.shape)[0].ravel()
        found = quantile_with_interval(se.ravel(), drop, quantile=0.05, confidence=0.95)
        misses += not found.low <= truth <= found.high
    assert misses <= stats.binom.isf(1e-3, studies, 0.05)


def test_independent_users_give_a_narrower_interval_than_their_drops_would():
    se = np.random.default_rng(0).normal(size=(100, 40))
    row = likely(se)
    exact = stats.quantile_test(se.ravel(), p=0.05).confidence_interval()
    assert exact.high - exact.low <= row["high"] - row["low"] < 1.5 * (exact.high - exact.low)


def test_a_quantile_depends_on_no_order_and_leaves_out_failed_drops():
    se = clustered(np.random.default_rng(1), 9)
    se[8] = np.nan
    users = users_table(se)
    row, shuffled = (
        lo.summarize(x, metric="se", quantile=0.5).iloc[0]
        for x in (users, users.sample(frac=1, random_state=0))
    )
    assert row.equals(shuffled)
    assert (row["drops"], row["failed"]) == (8, 1)
    close(row["quantile"], np.median(se[:8]))


@pytest.mark.parametrize("drops", [1, 5, 20, 71])
def test_too_few_drops_leave_an_end_open_and_say_how_many_it_needs(drops):
    se = np.tile(np.random.default_rng(0).normal(size=(drops, 1)), 10)
    lower, upper = likely(se), likely(se, quantile=0.95, seed=3)
    assert (lower["low"], upper["high"]) == (-np.inf, np.inf)
    assert lower["drops_needed"] == upper["drops_needed"] == 72  # 0.95^72 < 0.025 < 0.95^71


@pytest.mark.parametrize("quantile", [0, 1])
def test_no_number_of_drops_bounds_an_extreme(quantile):
    row = likely(clustered(np.random.default_rng(0), 10), quantile=quantile)
    assert np.isinf(row["high" if quantile else "low"])
    assert row["drops_needed"] == np.inf


def test_the_command_shows_an_open_end(cli, tmp_path):
    problem = tmp_path / "fair.toml"
    problem.write_text('[sweep]\ndrops = 8\nschemes = ["mmse/mr/lsfd/max-min"]\n')
    _, out, _ = cli("sweep", problem, "--out", tmp_path / "out", "--workers", 1)
    assert "About 72 drops would close all ends" in out
    high = pd.read_csv(tmp_path / "out" / "likely_se.csv")["high"][0]
    table = (tmp_path / "out" / "likely_se.tex").read_text()
    assert f"at most {high:.2f} (needs 72 drops)" in table
