import math
import pickle

import numpy as np
import pytest
from scipy import special

from fitwright.errors import ModelError
from fitwright.expression import LDL, Symbol, Tape, as_expression, jacobian, substitute, symbols

x, y = Symbol("x"), Symbol("y")
VALUES = np.array([-2.5, -1.0, -0.0, 0.0, 0.3, 1.0, 7.2, np.nan])

UNARY = [
    *(np.positive, np.square, np.reciprocal, np.exp2, np.log2, np.log10, np.deg2rad, np.degrees),
    *(np.ceil, np.floor, np.rint, np.sign, np.fabs, np.isnan, np.isfinite, np.logical_not),
    *(special.ndtr, special.expit, special.erfc, special.gammaln),
    lambda a: np.clip(a, -1, 2),
    lambda a: np.where(a == 1, a, -a),
    lambda a: np.polyval([1.0, 2.0, 3.0], a),
    lambda a: a**-3 + a**5 + a**0.5 + a**0,
]
BINARY = [np.hypot, np.minimum, np.maximum, np.copysign, np.logaddexp, np.heaviside, np.greater]


def evaluate(expression, *values):
    return Tape.record([x, y][: len(values)], [expression]).evaluate(values)[0]


@pytest.mark.parametrize("function", UNARY)
def test_numpy_functions_of_one_argument(function):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(evaluate(function(x), VALUES), function(VALUES), rtol=1e-14)


@pytest.mark.parametrize("function", BINARY)
def test_numpy_functions_of_two_arguments(function):
    a, b = (grid.ravel() for grid in np.meshgrid(VALUES, VALUES))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(evaluate(function(x, y), a, b), function(a, b), rtol=1e-14)


def test_arrays_of_expressions():
    vector = np.array([[1.0, 2.0], [3.0, 4.0]]) @ np.array([x, y]) + np.array([1.0, 2.0]) * x
    length = np.sqrt(vector**2).sum() + np.float64(2.0) * x
    assert evaluate(length, np.float64(1), np.float64(2)) == 6 + 13 + 2


def test_a_literal_zero_keeps_its_symbol():
    assert symbols([x + 0 * y], Symbol) == [x, y]


def test_lists_find_symbols_by_identity():
    assert [x, y].index(y) == 1
    assert x not in [y, "x", 1.0]


@pytest.mark.parametrize("untraceable", [math.sqrt, lambda a: max(a, 0.0), special.j0])
def test_untraceable_code_points_to_opaque(untraceable):
    with pytest.raises(TypeError, match="opaque"):
        untraceable(x)


def test_array_in_place_of_a_number():
    with pytest.raises(ModelError, match="Observable"):
        as_expression(np.arange(3.0))


def test_tapes_match_by_structure():
    assert Tape.record([x], [np.exp(x) + np.exp(x)]) == Tape.record([y], [np.exp(y) + np.exp(y)])
    assert Tape.record([x], [x * 2]) != Tape.record([x], [x * 3])


def test_deep_graphs_need_no_recursion():
    deep = x
    for _ in range(5000):
        deep = deep + y
    deep, symbol = pickle.loads(pickle.dumps((substitute([deep], {x: 1.0})[0], y)))
    outputs = [deep, jacobian([deep], [symbol])[0][0]]
    assert Tape.record([symbol], outputs).evaluate(np.array([2.0])) == [10001, 5000]


def test_ldl_solves_like_lapack():
    rng = np.random.default_rng(1)
    root, vector = rng.normal(size=(5, 5)), rng.normal(size=5)
    matrix = root @ root.T
    solved = LDL(matrix * x).solve(vector * y)
    values = Tape.record([x, y], solved).evaluate(np.ones(2))
    np.testing.assert_allclose(values, np.linalg.solve(matrix, vector), rtol=1e-10)
