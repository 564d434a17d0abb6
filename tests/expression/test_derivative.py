import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, strategies as st

from fitwright.expression import (
    ZERO,
    Symbol,
    Tape,
    frozen,
    gammaln,
    hessian,
    jacobian,
    opaque,
    where,
)
from tests.expression.graphs import Exact, Ours, build, recipes


def derivatives(function, point, backward=False):
    xs = [Symbol() for _ in point]
    f = function(*xs)
    (first,), second = jacobian([f], xs), hessian(f, xs, backward=backward)
    pairs = [(i, j) for i in range(len(xs)) for j in range(i + 1)]
    outputs = [f, *(first.get(k, ZERO) for k in range(len(xs)))]
    outputs += [second.get(pair, ZERO) for pair in pairs]
    return Tape.record(xs, outputs).evaluate(np.array(point, float))


def exact_derivatives(function, point):
    unit = np.eye(len(point), dtype=int)
    orders = [0 * unit[0], *unit, *(a + b for i, a in enumerate(unit) for b in unit[: i + 1])]
    with mpmath.workdps(30):
        return [float(mpmath.diff(function, point, order.tolist())) for order in orders]


@given(recipes, st.integers(0, 1000))
def test_random_graphs_against_mpmath(recipe, seed):
    point = np.random.default_rng(seed).uniform(-1.5, 1.5, 3).tolist()
    exact = exact_derivatives(lambda *xs: build(recipe, Exact(), xs), point)
    for backward in (False, True):
        ours = derivatives(lambda *xs: build(recipe, Ours(), xs), point, backward)
        assert ours == pytest.approx(exact, rel=1e-10, abs=1e-11)


def test_gammaln():
    exact = exact_derivatives(mpmath.loggamma, [2.7])
    assert derivatives(gammaln, [2.7]) == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: where(x > 0, np.sqrt(x) * np.log(x), x * x), [4, -4, 2]),
        (lambda x: np.sqrt(np.maximum(x, 0)), [0, 0, 0]),
        (lambda x: np.tanh(1000 * x), [-1, 0, 0]),
        (lambda x: 0.0**-x, [0, 0, 0]),
    ],
)
@pytest.mark.parametrize("backward", [False, True])
def test_no_nan_leaks_from_a_flat_or_untaken_side(function, expected, backward):
    assert derivatives(function, [-2.0], backward) == expected


def test_frozen_is_evaluated_but_not_differentiated():
    assert derivatives(lambda x: x * frozen(x), [3.0]) == [9, 3, 0]


def test_zeros_are_left_out():
    a, b, c = xs = [Symbol() for _ in range(3)]
    assert [list(row) for row in jacobian([a * b, np.sin(c)], xs)] == [[0, 1], [2]]
    assert list(hessian(a * b + c, xs)) == [(1, 0)]


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("vectorised", [False, True])
def test_opaque_function_in_any_unit(unit, vectorised):
    def formula(maths):
        return lambda x, y: maths.exp(-((x / unit) ** 2)) * maths.sqrt(y / unit)

    point = [0.7 * unit, 0.02 * unit]
    wrapped = opaque(formula(np if vectorised else math), vectorised=vectorised)
    assert derivatives(wrapped, point) == pytest.approx(
        derivatives(formula(np), point), rel=1e-7, abs=0
    )


def test_opaque_narrow_peak_far_from_zero():
    def formula(maths):
        return lambda x: maths.exp(-(((x - 5279.0) / 0.05) ** 2))

    expected = derivatives(formula(np), [5279.02])
    assert derivatives(opaque(formula(math)), [5279.02]) == pytest.approx(expected, rel=1e-6)
