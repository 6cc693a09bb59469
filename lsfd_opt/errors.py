"""Errors and warnings."""

from __future__ import annotations

import inspect
import warnings


class LsfdError(Exception):
    """Base of every error that lsfd-opt raises."""


class InputError(LsfdError, ValueError):
    """An argument or a file is wrong. The message names the cause and the fix."""


class SolverError(LsfdError):
    """A computation failed or was inaccurate. This says nothing about feasibility."""


class InfeasibleError(LsfdError):
    """No powers that meet the constraints were found.

    Attributes:
        proven: True if none exist; False if the search merely found none.
        users: indices of the users that fall short.
        constraints: positions of the violated constraints in the list given to `Model`.
        best_target_se: from `min_power`, the largest reachable multiple of the targets, in
            bit/s/Hz: one number if the targets were one number, else [user].
    """

    def __init__(
        self,
        message: str,
        *,
        proven: bool = False,
        users: tuple[int, ...] = (),
        constraints: tuple[int, ...] = (),
        best_target_se: float | tuple[float, ...] | None = None,
    ) -> None:
        super().__init__(message)
        self.proven = proven
        self.users = users
        self.constraints = constraints
        self.best_target_se = best_target_se


class LsfdWarning(UserWarning):
    """A result needs attention before it is used."""


class ConvergenceWarning(LsfdWarning):
    """An optimiser ran out of iterations."""


def warn(message: str, category: type[LsfdWarning] = LsfdWarning) -> None:
    """Give an LsfdWarning that points at the caller's own line, however deep it arises."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("lsfd_opt."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
