"""Means and gains of a sweep, with confidence intervals."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.network.fields import SPECS


def summarize(
    results: pd.DataFrame, *, metric: str = "sum_se_per_cell", confidence: float = 0.95
) -> pd.DataFrame:
    """The mean of `metric` for each point and scheme, with a Student-t interval `low` to `high`.

    `drops` counts the drops in the mean, `failed` those left out for having no solution, and
    `not_converged` those in the mean that ran out of iterations. One drop gives no interval.
    """
    rows = []
    for key, group in by_point(_per_drop(results, metric), "scheme"):
        values = group[metric].dropna().to_numpy()
        mean = values.mean() if len(values) else np.nan
        half = _half_width(values, confidence)
        counts = {"drops": len(values), "failed": len(group) - len(values)}
        counts["not_converged"] = int((group["status"] == "not-converged").sum())
        rows.append(key | {"mean": mean, "low": mean - half, "high": mean + half} | counts)
    return _table(rows, direction_of(results))


def paired_gain(
    results: pd.DataFrame,
    scheme: str,
    baseline: str,
    *,
    metric: str = "sum_se_per_cell",
    confidence: float = 0.95,
) -> pd.DataFrame:
    """100 (mean of `scheme` / mean of `baseline` - 1) at each point, on the drops that both solved.

    With r that ratio, the interval is the delta method's, from x - r y over the paired drops.
    """
    per_drop = _per_drop(results, metric)
    for name in (scheme, baseline):
        inputs.choice("scheme", name, per_drop["scheme"].unique())
    rows = []
    for key, group in by_point(per_drop):
        table = group.pivot(index="drop", columns="scheme", values=metric)
        x, y = table.reindex(columns=[scheme, baseline]).dropna().to_numpy().T
        gain = half = np.nan
        if y.sum() > 0:
            ratio = x.mean() / y.mean()
            gain, half = 100 * (ratio - 1), 100 * _half_width(x - ratio * y, confidence) / y.mean()
        interval = {"gain_percent": gain, "low": gain - half, "high": gain + half}
        counts = {"drops": len(x), "failed": len(table) - len(x)}
        rows.append(key | {"scheme": scheme, "baseline": baseline} | interval | counts)
    return _table(rows, direction_of(results))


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
    before = list(results.columns[: results.columns.get_loc("drop")])
    # After concat(keys=...) and reset_index, only the last level is the old index.
    levels = [name for name in before if re.fullmatch(r"level_\d+", str(name))]
    stale = [
        name for name in before if re.fullmatch(r"index|Unnamed: [\d.]+|", str(name))
    ] + levels[-1:]
    return [
        name for name in results.columns if name in SPECS or (name in before and name not in stale)
    ]


def by_point(results: pd.DataFrame, *more: str) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Groups of rows with equal varied fields and equal columns `more`."""
    names = [*varied_fields(results), *more]
    if not names:
        yield {}, results
        return
    for key, group in results.groupby(names, sort=False, dropna=False):
        yield dict(zip(names, key, strict=True)), group


def checked_results(results: pd.DataFrame, metric: str) -> pd.DataFrame:
    if not isinstance(results, pd.DataFrame) or not {"drop", "scheme", "status"} <= set(results):
        raise InputError("results must be a table from sweep or load_sweep.")
    inputs.choice("metric", metric, results.select_dtypes("number").columns)
    keys = [*varied_fields(results), "drop", "scheme", *(["user"] * ("user" in results))]
    if results.empty or results.duplicated(keys).any():
        raise InputError("results needs exactly one row for each point, drop and scheme.")
    bare = results.copy(deep=False)
    bare.attrs = {}  # pandas would copy them into every group.
    # A CSV file turns a name such as 1 into a number, and guards =1 with a quote.
    names = {x: re.sub(r"^'(?=\s*[=+@-])", "", str(x)) for x in bare["scheme"].unique()}
    return bare.assign(scheme=bare["scheme"].map(names)).reset_index(drop=True)


def _per_drop(results: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Users of one drop are not independent, so intervals come from each drop's mean."""
    results = checked_results(results, metric)
    if "user" not in results:
        return results
    groups = results.groupby([*varied_fields(results), "drop", "scheme"], sort=False, dropna=False)
    return groups.agg({metric: "mean", "status": "first"}).reset_index()


def _half_width(values: Array, confidence: float) -> float:
    level = inputs.number("confidence", confidence, 0.5, 0.999999)
    if len(values) < 2:
        return np.nan
    quantile = special.stdtrit(len(values) - 1, (1 + level) / 2)
    return float(quantile * values.std(ddof=1) / np.sqrt(len(values)))
