"""Affine terms: their measures from those of their arguments, and their influence passed down."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from scipy import sparse

from lsfd_opt.inputs import Array
from lsfd_opt.models.rewrite.term import Term, dense

# A measure is a modulus, so it passes through these unchanged.
_COMPLEX_PARTS = (cp.real, cp.imag, cp.conj)


def is_affine_atom(expr: cp.Expression) -> bool:
    return isinstance(expr, AffAtom) and bool(expr.is_atom_affine())


class AffineTerm(Term):
    """y = sum_k A_k x_k + c. Its sensitivity is sum_k |A_k| times that of x_k, as is its span."""

    def measure(self) -> None:
        self.value = dense(self.expr.numeric([arg.value for arg in self.args]), self.expr.shape)
        self.sensitivity = self._through([arg.sensitivity for arg in self.args])
        self.span = self._through([arg.span for arg in self.args])

    def influence_of_args(self, influence: Any) -> list[Array]:
        """|A_k|^T influence for each argument: how much its entries count in the whole."""
        flat = np.broadcast_to(influence, self.expr.shape).ravel(order="F")
        of_args = []
        for arg, slope in zip(self.args, self._slopes, strict=True):
            if slope is None:
                of_args.append(np.zeros(()))
            else:
                of_args.append((slope @ flat).reshape(arg.expr.shape, order="F"))
        return of_args

    def _through(self, changes: list[Array]) -> Array:
        if isinstance(self.expr, _COMPLEX_PARTS):
            return changes[0]
        return abs(self._linear_part(changes, self._constants))

    def _linear_part(self, changes: list[Array], constants: dict[int, Any]) -> Array:
        values = [constants.get(position, change) for position, change in enumerate(changes)]
        return dense(self.expr.numeric(values), self.expr.shape)

    @cached_property
    def _constants(self) -> dict[int, Any]:
        """What stands for each constant argument in |A_k|: a factor's modulus, or 0 for an offset.

        The constants are factors if the term vanishes with its other arguments.
        """
        zeros = [np.zeros(arg.expr.shape) for arg in self.args]
        moduli = {i: abs(arg.value) for i, arg in enumerate(self.args) if arg.kind == "constant"}
        if self._linear_part(zeros, moduli).any():
            return {position: zeros[position] for position in moduli}
        return moduli

    @cached_property
    def _slopes(self) -> list[Any]:
        """|A_k|^T for each argument, as a sparse matrix; None for a constant."""
        if isinstance(self.expr, _COMPLEX_PARTS):
            return [sparse.eye_array(self.expr.size)]
        stand_ins = []
        for position, arg in enumerate(self.args):
            if position in self._constants:
                stand_ins.append(cp.Constant(self._constants[position]))
            else:
                stand_ins.append(cp.Variable(arg.expr.shape, value=np.ones(arg.expr.shape)))
        gradient = self.expr.copy(stand_ins).grad
        return [_modulus(gradient[x]) if x in gradient else None for x in stand_ins]


def _modulus(slope: Any) -> sparse.csr_array:
    """CVXPY gives a number for a scalar's slope, and otherwise a matrix."""
    return abs(sparse.csr_array([[slope]] if np.isscalar(slope) else slope))
