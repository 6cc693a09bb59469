"""The Solution that every optimiser returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from lsfd_opt.inputs import Array
from lsfd_opt.network.labels import Labels, printable


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution:
    """Powers and weights, with the SINR and SE recomputed from them.

    Attributes:
        power_mw, sinr, se: [user]. SE is in bit/s/Hz and includes the pre-log.
        weights: [bs, user], on the unscaled outputs v^H y. The best are Theorem 1's C^-1 b.
        history: the objective at the start (entry 0) and after each iteration.
        iterations: len(history) - 1.
        converged: whether the stopping rule was met.
        optimum: "global", "stationary", or "none" when neither is claimed.
        residual: from `max_sum_se` and `proportional_fair`, the largest first-order gain in the
            objective that moving one power still offers.
        bracket: from `max_min_se`, a lower and an upper bound on the optimum.
        se_standard_error, sum_se_standard_error: sampling errors, for simulated moments.
        cell: each user's home station [user].
        labels: the names of users, stations and pilots.
    """

    power_mw: Array
    sinr: Array
    se: Array
    weights: Array
    history: Array
    converged: bool
    optimum: Literal["global", "stationary", "none"]
    cell: Array
    labels: Labels
    residual: float | None = None
    bracket: tuple[float, float] | None = None
    se_standard_error: Array | None = None
    sum_se_standard_error: float | None = None

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def sum_se(self) -> float:
        return float(self.se.sum())

    def __repr__(self) -> str:
        rows = [("user", "cell", "pilot", "power (mW)", "SINR", "SE (bit/s/Hz)")]
        for n, user in enumerate(self.labels.user):
            names = user, self.labels.bs[self.cell[n]], self.labels.pilot[n]
            power, sinr = f"{self.power_mw[n]:#.4g}", f"{self.sinr[n]:#.4g}"
            a, b, c = map(printable, names)
            rows.append((a, b, c, power.rstrip("."), sinr.rstrip("."), f"{self.se[n]:.4f}"))
        error = self.sum_se_standard_error
        sampling = "" if error is None else f" (standard error {error:.2g})"
        state = {"global": "global optimum", "stationary": "stationary point", "none": "stopped"}
        lines = [
            format_table(rows, text_columns=3),
            "",
            f"Sum SE {self.sum_se:.4f} bit/s/Hz{sampling}, minimum SE {self.se.min():.4f}, "
            f"total power {self.power_mw.sum():.6g} mW",
        ]
        if self.iterations or self.optimum != "none" or not self.converged:
            outcome = state[self.optimum] if self.converged else "not converged"
            lines.append(f"{outcome.capitalize()} after {self.iterations} iterations")
        return "\n".join(lines)


def format_table(rows: Sequence[Sequence[str]], *, text_columns: int) -> str:
    """Align rows of text: the first `text_columns` to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
