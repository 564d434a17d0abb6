"""MIGRAD's options and reports, MINOS and contours. tests/testing holds the closed-form fits."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import brentq

import fitwright as fw
from fitwright import CostFunction
from fitwright_minuit import Minuit
from fitwright_minuit._fold import Fold


def valley():
    x, y = fw.Variable("x", -1.2), fw.Variable("y", 1.0)
    return fw.Penalty(100 * (y - x**2) ** 2 + (1 - x) ** 2)


def gaussian(mean, width):
    """-2 ln L of ten events with mean 1 and variance 1, less its minimum."""
    return 20 * np.log(width) + 10 * (1 + (mean - 1) ** 2) / width**2 - 10


def at_the_minimum(limits=(0, None), width=1.0):
    variables = fw.Variable("mean", 1.0), fw.Variable("width", width, limits=limits)
    return fw.Problem(fw.Penalty(gaussian(*variables)))


@pytest.mark.parametrize("strategy", [0, 1, 2])
def test_the_report(strategy):
    result = fw.fit(valley(), minimiser="minuit", strategy=strategy)
    assert result.valid and np.asarray(result.values) == pytest.approx([1, 1], abs=1e-3)
    details = result.details
    assert details["edm"] == pytest.approx(result.edm, rel=1e-3) and details["edm"] < 2e-8
    assert details["covariance_quality"] == "accurate"
    assert 0 < details["hessian_calls"] < details["gradient_calls"] < details["calls"] < 300
    assert "iminuit" in result.provenance["versions"]


def test_strategy_2_takes_more_hessians():
    few, many = (fw.fit(valley(), minimiser="minuit", strategy=k).details for k in (0, 2))
    assert few["hessian_calls"] < many["hessian_calls"]


def test_tolerance_sets_the_edm():
    loose, tight = (fw.fit(valley(), minimiser="minuit", tolerance=t) for t in (0.01, 1e-15))
    assert loose.valid and tight.valid and tight.edm < 2e-18 < loose.edm < 2e-5
    assert loose.details["calls"] < tight.details["calls"]


@pytest.mark.parametrize("constrained", [False, True])
def test_max_calls_is_never_passed(constrained):
    term = valley()
    terms = [term, fw.Constraint(sum(v**2 for v in term.variables), 4.0)][: 1 + constrained]
    result = fw.fit(terms, minimiser="minuit", max_calls=7)
    assert not result.valid and result.details["calls"] == 7
    assert "limit of 7 calls" in " ".join([result.message, *result.warnings])


@pytest.mark.parametrize(
    "option",
    [{"strategy": 3}, {"strategy": 1.0}, {"tolerance": 0}, {"tolerance": np.nan}, {"max_calls": 0}],
)
def test_bad_options(option):
    with pytest.raises(fw.OptionError, match=f"{next(iter(option))} must be"):
        fw.fit(valley(), minimiser="minuit", **option)


def test_a_flat_direction_is_reported():
    result = fw.fit(
        fw.Penalty((fw.Variable("a", 1) + fw.Variable("b", 2)) ** 2), minimiser="minuit"
    )
    assert not result.valid and result.details["covariance_quality"] == "not positive definite"


@pytest.mark.parametrize("width", [0.0, 1e-6, 1e5])
def test_starts_on_a_singular_limit_and_far_away(width):
    result = fw.fit(at_the_minimum(width=width).terms, minimiser="minuit", start={"mean": 30.0})
    assert result.valid and np.asarray(result.values) == pytest.approx([1, 1], abs=1e-4)


def test_leaves_a_saddle_and_many_limits_at_once():
    a, yields = (
        fw.Variable("a", 0.0),
        [fw.Variable(f"n{k}", 0, limits=(0, None)) for k in range(20)],
    )
    pulls = sum((n - 10.0 ** (k - 10)) ** 2 / 100.0 ** (k - 11) for k, n in enumerate(yields))
    result = fw.fit(fw.Penalty((a**2 - 1) ** 2 + pulls), minimiser="minuit")
    assert result.valid and result.minimum < 1e-7


def test_leaves_limits_where_the_slope_is_zero():
    chain = np.array([fw.Variable(f"x{k}", 0.0, limits=(0, None)) for k in range(25)])
    steps = [np.sinh(step) for step in np.diff(chain, prepend=0.0)]
    result = fw.fit(fw.Measurement(steps, [1.0] * 25, sigma=0.1), minimiser="minuit")
    assert result.valid and result.values["x24"] == pytest.approx(25 * np.arcsinh(1), abs=1e-3)


@pytest.mark.parametrize("objective", [lambda a: (a + 1) ** 2, lambda a: a])
def test_ends_exactly_on_a_limit(objective):
    result = fw.fit(fw.Penalty(objective(fw.Variable("a", 1.0, limits=(0, 5)))), minimiser="minuit")
    assert result.valid and result.values["a"] == 0


def test_errors_as_small_as_the_last_digit():
    x, data = fw.Observable("x"), {"x": np.arange(5.0), "y": 1 + 2 * np.arange(5.0)}
    line = fw.Variable("a", 0.0) + fw.Variable("b", 0.0) * x
    result = fw.fit(fw.LeastSquares(fw.Observable("y"), line, data), minimiser="minuit")
    assert result.valid and np.asarray(result.values) == pytest.approx([1, 2], abs=1e-12)


@pytest.mark.parametrize("rise", [0.25, 1.0, 9.0])
def test_minos_against_the_closed_form(rise):
    reach = np.sqrt(np.expm1(rise / 10))
    widths = [brentq(lambda w: gaussian(1, w) - rise, 1, far) - 1 for far in (0.1, 9)]
    assert Minuit().interval(at_the_minimum(), "mean", rise) == pytest.approx((-reach, reach), 2e-4)
    assert Minuit().interval(at_the_minimum(), "width", rise) == pytest.approx(widths, 2e-4)


def test_the_contour_lies_on_the_level():
    problem = at_the_minimum()
    curve = Minuit().contour(problem, "mean", "width", 4.0, 20)
    assert curve.shape == (20, 2) and gaussian(*curve.T) == pytest.approx(4.0, abs=2e-3)


def test_limits_and_failures_are_left_to_the_framework():
    assert Minuit().interval(at_the_minimum((0, 1.1)), "width", 1.0) is None
    assert Minuit().contour(at_the_minimum((0, 1.1)), "mean", "width", 2.3, 8) is None
    assert Minuit().interval(at_the_minimum(), "mean", 1.0, max_calls=1) is None
    shallow = fw.Problem(fw.Penalty(-0.5 * np.exp(-(fw.Variable("a", 0.0) ** 2))))
    assert Minuit().interval(shallow, "a", 1.0) is None


def test_is_preferred_for_python_functions_without_constraints():
    a, b = fw.Variable("a", 0.0), fw.Variable("b", 0.0)
    term = CostFunction(lambda a, b: a**2 + b**2, [a, b])
    for terms, name in (
        (term, "minuit"),
        ([term, fw.Constraint(a, b)], "lagrange"),
        (valley(), "lagrange"),
    ):
        assert fw.fit(terms).provenance["minimiser"] == name


@np.errstate(all="ignore")
def test_the_fold_stays_inside_and_has_the_derivatives_that_it_claims():
    lower, upper = np.array([0, -np.inf, 1, 1, -np.inf]), np.array([np.inf, 2, 2, 2, np.inf])
    origin = np.array([0, 1.9, 1.5, 1.99, 3])
    fold = Fold(origin, lower, upper, np.full(5, 0.2))
    assert (fold(np.zeros(5))[0] == origin).all()
    assert fold(np.full(5, 1e-9))[0] == pytest.approx(origin, abs=2e-9)
    for step in np.random.default_rng(1).normal(0, 2, (200, 5)):
        (x, slope, bend), (x_next, slope_next, _) = fold(step), fold(step + 1e-7)
        assert ((lower <= x) & (x <= upper)).all()
        assert (x_next - x) / 1e-7 == pytest.approx(slope, abs=1e-5)
        assert (slope_next - slope) / 1e-7 == pytest.approx(bend, abs=1e-5)


def test_discovery_does_not_import_iminuit():
    code = "import sys, fitwright.registry as r; r.minimisers()['minuit']; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "fitwright_minuit" in modules and "iminuit" not in modules
