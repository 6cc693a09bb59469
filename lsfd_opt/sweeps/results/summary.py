"""Means and gains of a sweep, with confidence intervals."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from lsfd_opt import inputs
from lsfd_opt.errors import InputError, warn
from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import SPECS
from lsfd_opt.sweeps.results.quantile import quantile_with_interval

# Below a half, the caller probably gave the error rate. At 1 the interval is infinite.
_LEAST_CONFIDENCE = 0.5
_MOST_CONFIDENCE = 0.999999


def summarize(
    results: pd.DataFrame,
    *,
    metric: str = "sum_se_per_cell",
    quantile: float | None = None,
    confidence: float = 0.95,
    seed: int = 0,
) -> pd.DataFrame:
    """The `mean` of `metric` for each point and scheme, with a Student-t interval `low` to `high`.

    Args:
        results: a table from `sweep` or `load_sweep`.
        metric: one of its columns, such as "min_se", or "se" in a table of users.
        quantile: estimate this quantile in place of the mean, in the column `quantile`. On a table
            of users, metric="se" and quantile=0.05 give the 95%-likely SE. Its interval allows
            for the likeness of one drop's users. An end that the drops are too few for is
            infinite, and the column `drops_needed` says about how many would give both ends.
        seed: has no effect, since nothing is random. It is accepted so that older programs run.

    `drops` counts the drops that were used, `failed` those left out for having no solution, and
    `not_converged` those used that ran out of iterations. A mean of one drop has no interval.
    Schemes that do not have this metric are left out, with a warning that names them.
    """
    confidence = _checked_confidence(confidence)
    if quantile is not None:
        quantile = inputs.number("quantile", quantile, 0, 1)
    rows = []
    for key, group in by_point(with_metric(results, metric), "scheme"):
        per_drop = group.groupby("drop", sort=False).agg({metric: "mean", "status": "first"})
        means = per_drop[metric].dropna().to_numpy()
        if quantile is None:
            mean = means.mean() if len(means) else np.nan
            half_width = _half_width(means, confidence)
            statistics = {"mean": mean, "low": mean - half_width, "high": mean + half_width}
        else:
            solved = group.dropna(subset=metric)
            statistics = quantile_with_interval(
                solved[metric].to_numpy(),
                solved["drop"].to_numpy(),
                quantile=quantile,
                confidence=confidence,
            )._asdict()
        counts: dict[str, float] = {
            "drops": len(means),
            "failed": len(per_drop) - len(means),
            "not_converged": int((per_drop["status"] == "not-converged").sum()),
        }
        # It comes last, so that the other columns keep their places.
        if "drops_needed" in statistics:
            counts["drops_needed"] = statistics.pop("drops_needed")
        rows.append(key | statistics | counts)
    return _table(rows, direction_of(results))


def paired_gain(
    results: pd.DataFrame,
    scheme: str,
    baseline: str,
    *,
    metric: str = "sum_se_per_cell",
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The gain of one scheme over another in per cent, with a confidence interval at each point.

        gain_percent = 100 (r - 1),    r = mean of x / mean of y,

    where x and y are the `metric` of `scheme` and of `baseline` on the drops that both solved. The
    interval `low` to `high` is the delta method's, from the spread of x - r y over those drops.
    """
    confidence = _checked_confidence(confidence)
    per_drop = _per_drop(results, metric)
    for name in (scheme, baseline):
        inputs.choice("scheme", name, per_drop["scheme"].unique())
        if name in _without_metric(per_drop, metric):
            raise InputError(f"Scheme {name!r} has no {metric!r}. Let it return that figure too.")
    rows = []
    for key, group in by_point(per_drop):
        table = group.pivot(index="drop", columns="scheme", values=metric)
        pairs = table.reindex(columns=[scheme, baseline]).dropna()
        of_scheme, of_baseline = pairs.to_numpy().T
        gain, half_width = _gain_percent(of_scheme, of_baseline, confidence)
        statistics = {
            "scheme": scheme,
            "baseline": baseline,
            "gain_percent": gain,
            "low": gain - half_width,
            "high": gain + half_width,
            "drops": len(pairs),
            "failed": len(table) - len(pairs),
        }
        rows.append(key | statistics)
    return _table(rows, direction_of(results))


def _gain_percent(x: Array, y: Array, confidence: float) -> tuple[float, float]:
    """100 (r - 1) with r = mean(x) / mean(y) for paired x, y [drop], and its half-width.

    To first order, the error of r is that of mean(x - r y), divided by mean(y).
    """
    if not y.sum() > 0:
        return np.nan, np.nan
    ratio = x.mean() / y.mean()
    half_width = 100 * _half_width(x - ratio * y, confidence) / y.mean()
    return 100 * (ratio - 1), half_width


def direction_of(results: pd.DataFrame) -> str | None:
    """The direction, or None if the table has lost its attributes, as in a CSV file."""
    direction: str | None = results.attrs.get("direction")
    return direction


def _table(rows: list[dict[str, Any]], direction: str | None) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    if direction is not None:
        table.attrs = {"direction": direction}
    return table


def varied_fields(results: pd.DataFrame) -> list[str]:
    """The columns before `drop` and any scenario field, but not an index that became a column."""
    leading = list(results.columns[: results.columns.get_loc("drop")])
    labels = set(leading) - set(_former_index_columns(leading))
    return [name for name in results.columns if name in SPECS or name in labels]


def _former_index_columns(names: list[str]) -> list[str]:
    """The columns that reset_index or a CSV file made out of the row numbers."""
    unnamed = [name for name in names if re.fullmatch(r"index|Unnamed: [\d.]+|", str(name))]
    # After concat(keys=...) and reset_index, only the last level is the old index.
    levels = [name for name in names if re.fullmatch(r"level_\d+", str(name))]
    return unnamed + levels[-1:]


def by_point(results: pd.DataFrame, *more: str) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Groups of rows with equal varied fields and equal columns `more`."""
    names = [*varied_fields(results), *more]
    if not names:
        yield {}, results
        return
    for key, group in results.groupby(names, sort=False, dropna=False):
        yield dict(zip(names, key, strict=True)), group


def checked_results(results: pd.DataFrame, metric: str) -> pd.DataFrame:
    """The table with plain scheme names, a fresh index and no attributes."""
    if not isinstance(results, pd.DataFrame) or not {"drop", "scheme", "status"} <= set(results):
        raise InputError("results must be a table from sweep or load_sweep.")
    name = "metric" if "user" in results else 'metric (those of each user need table="users")'
    inputs.choice(name, metric, results.select_dtypes("number").columns)
    keys = [*varied_fields(results), "drop", "scheme"]
    if "user" in results:
        keys.append("user")
    if results.empty or results.duplicated(keys).any():
        raise InputError("results needs exactly one row for each point, drop and scheme.")
    bare = results.copy(deep=False)
    bare.attrs = {}  # pandas would copy them into every group.
    names = {name: _restored_name(name) for name in bare["scheme"].unique()}
    return bare.assign(scheme=bare["scheme"].map(names)).reset_index(drop=True)


def with_metric(results: pd.DataFrame, metric: str) -> pd.DataFrame:
    """The checked table, without the schemes that do not have this metric."""
    table = checked_results(results, metric)
    lacking = _without_metric(table, metric)
    if len(lacking) == table["scheme"].nunique():
        raise InputError(f"No scheme has {metric!r}. Give one of your figures as metric.")
    if lacking:
        warn(f"Left out for having no {metric!r}: {', '.join(map(repr, lacking))}.")
    return table[~table["scheme"].isin(lacking)]


def _without_metric(table: pd.DataFrame, metric: str) -> list[str]:
    """The schemes that have solved some drops, but have a value for none."""
    solved = table[table["status"].isin(["ok", "not-converged"])]
    counts = solved.groupby("scheme", sort=False)[metric].count()
    return list(counts.index[counts == 0])


def _restored_name(name: object) -> str:
    """A CSV file turns a name such as 1 into a number, and guards =1 with a quote."""
    return re.sub(r"^'(?=\s*[=+@-])", "", str(name))


def _per_drop(results: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Users of one drop are not independent, so intervals come from each drop's mean."""
    results = checked_results(results, metric)
    if "user" not in results:
        return results
    groups = results.groupby([*varied_fields(results), "drop", "scheme"], sort=False, dropna=False)
    return groups.agg({metric: "mean", "status": "first"}).reset_index()


def _checked_confidence(confidence: float) -> float:
    return inputs.number("confidence", confidence, _LEAST_CONFIDENCE, _MOST_CONFIDENCE)


def _half_width(values: Array, confidence: float) -> float:
    """t s / sqrt(n) for the mean of n values with sample standard deviation s.

    t is the (1 + confidence) / 2 quantile of Student's law with n - 1 degrees of freedom.
    """
    if len(values) < 2:
        return np.nan
    quantile = special.stdtrit(len(values) - 1, (1 + confidence) / 2)
    return float(quantile * values.std(ddof=1) / np.sqrt(len(values)))
