"""The result of a cross-check."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.solution import format_table


@dataclass(frozen=True, kw_only=True)
class Check:
    """One comparison in a `Report`.

    Attributes:
        name: what was compared, such as "variance c".
        error: the worst error seen.
        tolerance: the largest error that passes.
        measure: what both count, such as "standard errors".
        where: the station and users at which the error was worst, if that is known.
        passed: whether the error is within the tolerance.
    """

    name: str
    error: float
    tolerance: float
    measure: str
    where: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.error <= self.tolerance)


@dataclass(frozen=True, kw_only=True, repr=False)
class Report:
    """All checks of one run. It prints as a table, and is true only if all passed.

    Attributes:
        passed: whether every check passed.
        checks: a `Check` for each comparison.
        solver: the generic solver's name, or "" if none was used.
        caveat: what was not checked, or "".
    """

    checks: tuple[Check, ...]
    solver: str
    caveat: str = ""

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines = [self._table(), "", self._summary(), *self._worst_places(), self.caveat]
        return "\n".join(lines).rstrip()

    def _table(self) -> str:
        rows = [("check", "measure", "worst error", "tolerance", "result")]
        for check in self.checks:
            error = f"{check.error:.2g}"
            tolerance = f"{check.tolerance:.2g}"
            result = "pass" if check.passed else "FAIL"
            rows.append((check.name, check.measure, error, tolerance, result))
        return format_table(rows, text_columns=2)

    def _summary(self) -> str:
        passed = sum(check.passed for check in self.checks)
        solver = f" with {self.solver}" if self.solver else ""
        return f"{passed} of {len(self.checks)} checks passed{solver}."

    def _worst_places(self) -> list[str]:
        """A line for each failed check that knows its place, with the largest error first."""
        failed = [check for check in self.checks if check.where and not check.passed]
        failed.sort(key=lambda check: -check.error)
        return [f"Worst: {check.where}." for check in failed]


def severity(check: Check) -> float:
    """The error over its tolerance, by which checks with different tolerances compare."""
    return check.error / check.tolerance


def worst_error(error: ArrayLike, scale: ArrayLike = 1.0) -> float:
    """The largest |error| / scale. A NaN counts as infinite, and 0 / 0 as 0."""
    size = np.abs(error)
    with np.errstate(all="ignore"):
        ratio = np.where(size == 0, 0, size / np.abs(scale))
    return float(np.nan_to_num(ratio, nan=np.inf, posinf=np.inf).max(initial=0))


def relative_check(
    name: str, *, measure: str, ours: float, theirs: float, tolerance: float
) -> Check:
    """The check of |ours - theirs| / |theirs|."""
    error = worst_error(ours - theirs, theirs)
    return Check(name=name, error=error, tolerance=tolerance, measure=f"{measure}, relative")
