"""The result of a cross-check."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt.decoding.solution import format_table


@dataclass(frozen=True, kw_only=True)
class Check:
    """One comparison: the worst error seen, its tolerance, what they measure, and where it was."""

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
    """All checks of one run. It prints as a table, and is true only if all passed."""

    checks: tuple[Check, ...]
    solver: str

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        rows = [("check", "measure", "worst error", "tolerance", "result")]
        for c in self.checks:
            result = "pass" if c.passed else "FAIL"
            rows.append((c.name, c.measure, f"{c.error:.2g}", f"{c.tolerance:.2g}", result))
        passed = sum(check.passed for check in self.checks)
        solver = f" with {self.solver}" if self.solver else ""
        summary = f"{passed} of {len(self.checks)} checks passed{solver}."
        failed = sorted(
            (c for c in self.checks if c.where and not c.passed), key=lambda c: -c.error
        )
        lines = [format_table(rows, text_columns=2), "", summary]
        return "\n".join([*lines, *(f"Worst: {c.where}." for c in failed)])


def severity(check: Check) -> float:
    """The error over its tolerance, by which checks with different tolerances compare."""
    return check.error / check.tolerance


def worst(error: ArrayLike, scale: ArrayLike = 1.0) -> float:
    """The largest |error| / scale. A NaN counts as infinite, and 0 / 0 as 0."""
    size = np.abs(error)
    with np.errstate(all="ignore"):
        ratio = np.where(size == 0, 0, size / np.abs(scale))
    return float(np.nan_to_num(ratio, nan=np.inf, posinf=np.inf).max(initial=0))


def relative_check(tolerance: float, name: str, measure: str, ours: float, theirs: float) -> Check:
    error = worst(ours - theirs, theirs)
    return Check(name=name, error=error, tolerance=tolerance, measure=f"{measure}, relative")
