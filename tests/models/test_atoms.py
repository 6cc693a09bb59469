"""The table of atoms, and variables with attributes, against plain CVXPY."""

import inspect
import warnings

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from scipy import sparse

import lsfd_opt as lo
from lsfd_opt.models.rewrite import atoms
from tests.support import close


def test_every_convex_atom_of_this_cvxpy_has_a_rule():
    logical = ("Not", "And", "Or", "Xor")  # They need boolean variables, which are refused.
    missing = [
        kind
        for kind in CANON_METHODS
        if kind not in atoms.RULES
        and not issubclass(kind, (AffAtom, *atoms.OPAQUE))
        and kind.__name__ not in logical
    ]
    assert missing == []


def test_an_unknown_atom_is_solved_near_one_and_refused_elsewhere(small, monkeypatch):
    class log(cp.exp):
        """The name and the base class must not decide."""

    monkeypatch.setitem(CANON_METHODS, log, CANON_METHODS[cp.exp])
    model = lo.Model(small)
    share = model.power_mw / 200
    close(model.minimize(cp.sum(log(share) - 2 * share)).power_mw / 200, np.log(2), 1e-3)
    with pytest.raises(lo.InputError, match=r"atom log.*cannot rescale.*about 1e\+09"):
        model.minimize(cp.sum(log(1e9 * share)))


def test_an_atom_without_cones_is_refused_by_name(small):
    class softsquare(cp.abs):
        graph_implementation = Elementwise.graph_implementation

    model = lo.Model(small)
    with pytest.raises(lo.InputError, match=r"atom softsquare.*no conic form"):
        model.minimize(cp.sum(softsquare(model.power_mw)))


def test_an_unknown_attribute_is_refused_by_name(small):
    model, x = lo.Model(small), cp.Variable(8, name="x")
    x.attributes["simplex"] = True
    with pytest.raises(lo.InputError, match="x has the attribute simplex"):
        model.maximize(cp.sum(x), [x <= model.se])


@pytest.mark.parametrize(
    "attributes",
    [
        {"nonneg": True},
        {"nonpos": True},
        {"pos": True},
        {"neg": True},
        {"symmetric": True},
        {"diag": True},
        {"PSD": True},
        {"NSD": True},
        {"complex": True},
        {"imag": True},
        {"hermitian": True},
        {"bounds": [-1e-3, 2e-3]},
        {"sparsity": ([0, 1, 1], [1, 0, 1])},
    ],
    ids=lambda attributes: next(iter(attributes)),
)
def test_each_attribute_is_carried_over(small, attributes):
    x = cp.Variable((2, 2), **attributes)
    target = np.array([[1, -2], [3, -1]]) + np.array([[1j, 2j], [0, 0]]) * x.is_complex()
    distance = cp.sum(cp.square(cp.abs(1000 * x - target)))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # On sparse values.
        plain = cp.Problem(cp.Minimize(distance)).solve("CLARABEL")
    model = lo.Model(small)
    solution = model.minimize(distance + cp.sum(model.power_mw), [model.power_mw >= 1])
    close(solution.history[-1] - 8, plain, 1e-5, 1e-5)


def test_a_complex_quadratic_form(small):
    model, z = lo.Model(small), cp.Variable(3, complex=True)
    matrix = np.array([[2, 1j, 0], [-1j, 2, 0], [0, 0, 1e12]])
    form = cp.quad_form(z, matrix, assume_PSD=True)
    solution = model.maximize(cp.real(cp.sum(z)), [form <= model.power_mw[0]])
    close(solution.history[-1], np.sqrt(200 * np.linalg.inv(matrix).sum().real), 1e-6)


SHAPES = {
    "sum_largest, of all but one": lambda x: cp.sum_largest(x, 7) / 2,
    "min, kept axis": lambda x: -cp.sum(cp.min(cp.reshape(x, (2, 4), "F"), 0, keepdims=True)),
    "maximum, broadcast": lambda x: cp.sum(
        cp.maximum(cp.reshape(x, (2, 4), "F"), x[0], np.full((1, 4), 0.3))
    ),
    "square of a convex sum": lambda x: cp.square(cp.pos(x[0] - 0.1) + cp.square(x[1])),
    "p-norm": lambda x: cp.pnorm(x, 3),
    "matrix_frac": lambda x: cp.matrix_frac(x[:2], cp.diag(x[2:4] + 0.1)),
    "tr_inv": lambda x: cp.tr_inv(cp.diag(x[:2])) / 20 + cp.sum(x),
    "dotsort": lambda x: cp.dotsort(x, np.array([1.0, 2.0])),
    "nuclear norm": lambda x: cp.normNuc(cp.reshape(x, (2, 4), "F")),
    "xexp": lambda x: cp.sum(cp.xexp(cp.pos(x))) / 4,
    "sparse piece": lambda x: cp.sum(
        cp.maximum(cp.reshape(x, (2, 4), "F"), sparse.csr_array(np.eye(2, 4)))
    ),
    "logistic": lambda x: cp.sum(cp.logistic(x)),
    "concave form": lambda x: -cp.quad_form(x, -np.eye(8) - 0.1),
    "wide huber": lambda x: cp.sum(cp.huber(x, 1e3)),
}
if hasattr(cp.sum_largest(np.ones(2), 1), "axis"):  # Older CVXPY takes no fraction and no axis.
    SHAPES["sum_largest, a fraction of each row"] = lambda x: cp.sum(
        cp.sum_largest(cp.reshape(x, (2, 4), "F"), 1.5, axis=1)
    )


@pytest.mark.parametrize("name", SHAPES)
def test_other_shapes_against_plain_cvxpy(name, small):
    x, pull = cp.Variable(8), np.linspace(0.1, 0.8, 8)
    plain = cp.Problem(cp.Minimize(SHAPES[name](x) - pull @ x), [x >= 0.01, x <= 1])
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # On CVXPY's back end.
        plain.solve("CLARABEL")
    model = lo.Model(small)
    share = model.power_mw / 200
    solution = model.minimize(SHAPES[name](share) - pull @ share, [share >= 0.01])
    close(solution.history[-1], plain.value, 1e-5, 1e-5)


@pytest.mark.skipif("axis" not in inspect.signature(cp.geo_mean).parameters, reason="old CVXPY")
def test_a_geometric_mean_along_an_axis(small):
    model = lo.Model(small)
    pairs = cp.reshape(1e6 * model.se, (2, 4), "F")
    along = model.maximize(cp.sum(cp.geo_mean(pairs, axis=0)))
    one_by_one = model.maximize(sum(cp.geo_mean(pairs[:, cell]) for cell in range(4)))
    close(along.history[-1], one_by_one.history[-1], 1e-6)
