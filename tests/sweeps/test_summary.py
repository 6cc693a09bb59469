import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lsfd_opt as lo
from lsfd_opt.paper.studies import compare_claims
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


def test_a_quantiles_interval_resamples_whole_drops():
    rng = np.random.default_rng(0)
    se = clustered(rng, 200)
    row = lo.summarize(users_table(se), metric="se", quantile=0.05).iloc[0]
    close(row["quantile"], np.quantile(se, 0.05))
    resampled = [np.quantile(se[rng.integers(200, size=200)], 0.05) for _ in range(2000)]
    low, high = np.quantile(resampled, [0.025, 0.975])
    # Each end of either interval has a standard error of about 2% of the width.
    close([row["low"], row["high"]], [low, high], 0, 0.12 * (high - low))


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


@pytest.mark.parametrize(("drops", "has_interval"), [(1, False), (5, False), (6, True)])
def test_too_few_drops_give_a_quantile_no_interval(drops, has_interval):
    users = users_table(clustered(np.random.default_rng(0), drops))
    row = lo.summarize(users, metric="se", quantile=0.05).iloc[0]
    assert np.isfinite(row["low"]) == np.isfinite(row["high"]) == has_interval
