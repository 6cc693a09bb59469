"""The Solution that every optimiser returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from lsfd_opt.inputs import Array
from lsfd_opt.network.labels import Labels, printable

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 60
_ROWS_AT_EACH_END = 10
_STATES = {"global": "Global optimum", "stationary": "Stationary point", "none": "Stopped"}
# A bracket that is narrower, relatively, has equal ends as printed.
_NARROW = 1e-6
_FROZEN = (
    "This holds for the combiners as built, on these fading samples. For those of monte_carlo that "
    "depend on the powers, optimize_combiners does better"
)
_JOINT = "This holds over all linear combiners that use the same estimates, on these fading samples"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution:
    """Powers and weights, with the SINR and SE recomputed from them.

    Attributes:
        power_mw, sinr, se: [user]. SE is in bit/s/Hz and includes the pre-log.
        weights: [bs, user], on the unscaled outputs v^H y. The best are Theorem 1's C^-1 b.
            In the downlink they are the amplitudes x, and a link radiates |x|^2 E{|v|^2}.
        station_power_mw: in the downlink, what each station radiates [bs]; else None.
        history: the objective at the start (entry 0) and after each iteration.
        iterations: len(history) - 1.
        converged: whether the stopping rule was met.
        optimum: "global", "stationary", or "none" when neither is claimed. After a proof, "global"
            means within the gap asked for. With simulated moments it holds for the combiners as
            they were built, unless `joint` is true.
        joint: whether `optimize_combiners` has optimised the combiners too.
        residual: from `max_sum_se` and `proportional_fair`, the largest first-order gain in the
            objective that moving one power still offers. In the downlink it is what the last
            concave bound could still gain.
        bracket: from `max_min_se`, `max_sum_se(gap=)` and `optimize_combiners`, bounds on the
            optimum. A downlink `min_power` that did not converge has them too.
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
    station_power_mw: Array | None = None
    joint: bool = False
    # For the package's own use, and not saved: whether a lower `history` is better.
    minimises: bool = False

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def sum_se(self) -> float:
        """The sum of all users' SEs, in bit/s/Hz."""
        return float(self.se.sum())

    def to_frame(self) -> pd.DataFrame:
        """A row for each user: user, cell, pilot, power_mw, sinr, se, and any error of se."""
        import pandas as pd

        frame = pd.DataFrame(user_columns(self))
        if self.se_standard_error is not None:
            frame["se_standard_error"] = self.se_standard_error
        return frame

    def __repr__(self) -> str:
        return solution_text(self, _MOST_ROWS)


def user_columns(solution: Solution) -> dict[str, list[Any]]:
    labels = solution.labels
    return {
        "user": list(labels.user),
        "cell": [labels.bs[bs] for bs in solution.cell],
        "pilot": list(labels.pilot),
        "power_mw": solution.power_mw.tolist(),
        "sinr": solution.sinr.tolist(),
        "se": solution.se.tolist(),
    }


def solution_text(solution: Solution, most_rows: int | None = None) -> str:
    """Tables and totals. A table of more than `most_rows` shows its head and tail."""
    header = ("user", "cell", "pilot", "power (mW)", "SINR", "SE (bit/s/Hz)")
    rows = [
        (*map(printable, names), _figure(power), _figure(sinr), f"{se:.4f}")
        for *names, power, sinr, se in zip(*user_columns(solution).values(), strict=True)
    ]
    lines = [_shortened_table(header, rows, most_rows, text_columns=3)]
    if most_rows is not None and len(rows) > most_rows:
        lines.append(f"{len(rows)} users; to_frame() has them all")
    if solution.station_power_mw is not None:
        pairs = zip(solution.labels.bs, solution.station_power_mw, strict=True)
        rows = [(printable(bs), _figure(power)) for bs, power in pairs]
        lines.append(_shortened_table(("station", "power (mW)"), rows, most_rows, text_columns=1))
    return "\n".join([*lines, _totals(solution), *_outcome_lines(solution)])


def _shortened_table(
    header: tuple[str, ...], rows: list[tuple[str, ...]], most_rows: int | None, text_columns: int
) -> str:
    if most_rows is not None and len(rows) > most_rows:
        rows = [*rows[:_ROWS_AT_EACH_END], ("...",) * len(header), *rows[-_ROWS_AT_EACH_END:]]
    return format_table([header, *rows], text_columns=text_columns) + "\n"


def _totals(solution: Solution) -> str:
    error = solution.sum_se_standard_error
    sampling = "" if error is None else f" (standard error {error:.2g})"
    return (
        f"Sum SE {solution.sum_se:.4f} bit/s/Hz{sampling}, minimum SE {solution.se.min():.4f}, "
        f"total power {solution.power_mw.sum():.6g} mW"
    )


def _outcome_lines(solution: Solution) -> list[str]:
    """What the optimiser claims, and how far that holds."""
    low, high = solution.bracket or (0.0, 0.0)
    wide = low < high * (1 - _NARROW)
    if not solution.converged:
        outcome = "Not converged"
    elif solution.optimum == "global" and wide:
        outcome = "Within the requested gap of the optimum"
    elif solution.joint and solution.optimum == "none":
        outcome = "Settled, with no claim of an optimum,"
    else:
        outcome = _STATES[solution.optimum]
    lines = []
    if solution.iterations or solution.optimum != "none" or not solution.converged:
        lines.append(f"{outcome} after {solution.iterations} iterations")
    if wide:
        lines.append(bracket_text(solution))
    if (solution.optimum == "global" or wide) and solution.se_standard_error is not None:
        lines.append(_JOINT if solution.joint else _FROZEN)
    return lines


def bracket_text(solution: Solution) -> str:
    """The bracket and its width, in words."""
    assert solution.bracket is not None
    low, high = solution.bracket
    text = f"The optimum is proven to lie between {low:.6g} and {high:.6g}"
    if low > 0:
        text += f", a gap of {_per_cent(high / low - 1)}"
    return text


def carrying(interrupt: KeyboardInterrupt, solution: Solution) -> KeyboardInterrupt:
    """The same exception, with the answer attached.

    Returning the answer would let a loop around the call run on. A subclass would not do either:
    Python ends by SIGINT, which stops a shell's loop, only for KeyboardInterrupt itself.
    """
    vars(interrupt)["solution"] = solution
    so_far = "" if solution.bracket is None else f"{bracket_text(solution)}. "
    interrupt.add_note(
        f"{so_far}The best answer is this exception's `solution`. At a prompt or in a notebook, "
        "run this next: import sys; solution = sys.last_value.solution"
    )
    return interrupt


def _per_cent(share: float) -> str:
    return f"{100 * share:.3g}%" if share < 1 else f"{share:.0%}"


def _figure(value: float) -> str:
    return f"{value:#.4g}".rstrip(".")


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
