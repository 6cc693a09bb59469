"""The user's own variables: their attributes, their start values and their scaled stand-ins."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite.term import Term, dense, times

# These survive a change of unit entry by entry.
_ENTRYWISE = ("nonneg", "nonpos", "pos", "neg", "complex", "imag")
# These survive only one unit for the whole matrix.
_WHOLE_MATRIX = ("symmetric", "diag", "PSD", "NSD", "hermitian")
# These are written out for each stand-in.
_WRITTEN_OUT = ("bounds", "sparsity")
# A start value from an earlier solve may miss an attribute, such as nonneg, by this share.
_START_ROUNDING = 1e-6

NO_INTEGERS = "Only continuous problems are solved: relax it, or solve once for each value."


def check_attributes(variable: cp.Variable) -> None:
    """Refuse any attribute that a stand-in would lose."""
    for name in _attributes(variable):
        if name in ("integer", "boolean"):
            raise InputError(f"The variable {variable.name()} is integer or boolean. {NO_INTEGERS}")
        if name not in (*_ENTRYWISE, *_WHOLE_MATRIX, *_WRITTEN_OUT):
            raise InputError(
                f"The variable {variable.name()} has the attribute {name}, which is not "
                "supported. Leave it out, and write it as a constraint."
            )


def check_parameters(item: cp.Expression | cp.Constraint | cp.Problem) -> None:
    for parameter in item.parameters():
        if parameter.value is None:
            raise InputError(f"Parameter {parameter.name()} has no value. Set its .value first.")


def start_values(start: Mapping[Any, Any] | None, variables: list[Term]) -> dict[int, Array]:
    """The checked `start` of a problem with these variables, by each variable's id."""
    if start is None:
        return {}
    inputs.instance("start", start, Mapping, "Write {rate: 1e6}, or give powers as start_mw")
    values = {}
    for variable, given in start.items():
        if not any(variable is term.expr for term in variables):
            raise InputError(
                "Each key of start must be a whole cp.Variable that this problem uses. Give the "
                "powers as start_mw."
            )
        name = f"The start of {variable.name()}"
        value = checked_value(name, variable, given)
        allowed = projected(variable, value)
        if abs(allowed - value).max() > _START_ROUNDING * abs(value).max():
            raise InputError(
                f"{name} does not fit its attribute {', '.join(_attributes(variable))}. Give a "
                "value that does."
            )
        values[variable.id] = allowed
    return values


def checked_value(name: str, variable: cp.Variable, given: Any) -> Array:
    """A user's value for a variable, in the variable's shape."""
    value = inputs.finite(name, given, allow_complex=variable.is_complex())
    if value.ndim == 0:
        value = np.full(variable.shape, value)
    return inputs.shaped(name, value, variable.shape, "one number or the variable's shape")


class StandIn:
    """A variable of the solver that is near 1, for a measured variable of the user.

    Attributes:
        variable: the solver's.
        expr: the user's variable in the user's units, as an affine expression.
    """

    def __init__(self, term: Term) -> None:
        given = term.expr
        names = _attributes(given)
        kept: dict[str, Any] = {x: True for x in names if x in (*_ENTRYWISE, *_WHOLE_MATRIX)}
        unit = term.sensitivity
        if any(name in _WHOLE_MATRIX for name in names):
            unit = unit.max()
        if "bounds" in names:
            kept["bounds"] = [_bound(end, given.shape) / unit for end in given.bounds]
        if "sparsity" in names:
            unit = unit * _pattern(given)
        # Without attributes it can be a step from the present value, which keeps more digits.
        self._origin = np.zeros(given.shape) if names else term.value
        self._unit = unit
        self.variable = cp.Variable(given.shape, name=given.name(), **kept)
        self.expr = self._origin + times(unit, self.variable)

    def value(self) -> Array:
        """The solver's value, in the user's units."""
        variable = self.variable
        if variable.value is None:  # It is in no row of the problem.
            return self._origin
        solved = projected(variable, dense(variable.value, variable.shape))
        return np.asarray(self._origin + self._unit * solved)


def projected(variable: cp.Variable, value: Array) -> Array:
    """The value made to fit each attribute in turn. CVXPY projects only on a single plain one."""
    for name in _attributes(variable):
        if name == "bounds":
            value = np.clip(value, *(_bound(end, variable.shape) for end in variable.bounds))
        elif name == "sparsity":
            value = value * _pattern(variable)
        else:
            plain = cp.Variable(variable.shape, **{name: True})
            value = dense(plain.project(value), variable.shape)
    return np.asarray(value)


def _pattern(variable: cp.Variable) -> Array:
    """1 where a sparse variable has an entry, and else 0."""
    pattern = np.zeros(variable.shape)
    pattern[variable.sparse_idx] = 1
    return pattern


def _attributes(variable: cp.Variable) -> list[str]:
    """The names of the attributes that are set."""
    return [name for name, x in variable.attributes.items() if x is not None and x is not False]


def _bound(end: Any, shape: tuple[int, ...]) -> Array:
    """A bound may be a number, a dense or sparse array, or an expression of Parameters."""
    value = end.value if isinstance(end, cp.Expression) else end
    return np.broadcast_to(value.toarray() if sparse.issparse(value) else value, shape)
