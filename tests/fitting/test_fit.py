import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fitwright as fw
from fitwright import Constraint, Penalty, Status, Variable


def angles():
    a, b = Variable("a", 20.0, sigma=2.0), Variable("b", 195.0, sigma=2.0)
    return fw.Fitter(Constraint(b - a, 180.0, name="line"))


def test_the_lectures_two_angles():
    result = angles().fit()
    assert result.valid
    assert dict(result.values) == pytest.approx({"a": 17.5, "b": 197.5})
    assert dict(result.errors) == pytest.approx({"a": 2**0.5, "b": 2**0.5})
    assert (result.chi2, result.ndf, result.p_value) == pytest.approx(
        (3.125, 1, stats.chi2.sf(3.125, 1))
    )
    assert result.pulls["a"] == pytest.approx(2.5 / 2**0.5)
    assert result.multipliers["line"] == pytest.approx((195 - 20 - 180) / (2 * 4))


def test_variables_change_between_fits_and_not_by_them():
    fitter = angles()
    first = fitter.fit()
    assert fitter.variables["a"].value == 20
    fitter.variables["a"].fixed = True
    second = pickle.loads(pickle.dumps(fitter)).fit()
    assert (second.values["b"], second.errors["b"], second.chi2, second.ndf) == pytest.approx(
        (200, 0, 6.25, 1)
    )
    assert first.values["a"] == pytest.approx(17.5)


def test_a_fixed_member_of_a_covariance_conditions_the_others():
    a, b, c = Variable("a", 1.0, fixed=True), Variable("b", 2.0), Variable("c", 4.0, sigma=0.8)
    fitter = fw.Fitter(fw.Covariance([a, b], [[1, 0.8], [0.8, 1]]), Constraint(b, c))
    for result in (fitter.fit(), fitter.fit_each({"event": [0]})[0]):
        assert (result.chi2, result.ndf, result.errors[b]) == pytest.approx((4, 1, 0.48))


def test_sigma_that_follows_the_fit_is_not_differentiated():
    mean = Variable("mean", 1.0)
    terms = [Constraint(Variable(f"m{v}", v, sigma=0.1 * mean), mean) for v in (8.0, 12.0)]
    for result in (fw.fit(*terms), fw.fit_each(*terms, data={"event": [0]})[0]):
        assert (result.values[mean], result.errors[mean], result.chi2) == pytest.approx(
            (10, 0.5**0.5, 8)
        )


def test_an_empty_poisson_bin_is_not_pinned():
    a, b = (Variable(name, n, distribution="poisson") for name, n in (("a", 0), ("b", 10)))
    for result in (fw.fit(Constraint(a, b)), fw.fit_each(Constraint(a, b), data={"event": [0]})[0]):
        assert (result.values[a], result.errors[a]) == pytest.approx((5, 2.5**0.5))


def test_a_start_may_use_other_variables():
    side = Variable("side", 3.0, sigma=0.1)
    area = Variable("area", side**2)
    assert fw.fit(Constraint(area, side**2)).initial["area"] == 9


def test_untraceable_function():
    a, b = Variable("a", 3.0, sigma=0.2), Variable("b", 4.0, sigma=0.3)
    wrapped, traced = Constraint(fw.opaque(math.hypot)(a, b), 6.0), Constraint(np.hypot(a, b), 6.0)
    expected = fw.fit(traced)
    for result in (fw.fit(wrapped), fw.fit_each(wrapped, data={"event": [0]})[0]):
        assert dict(result.values) == pytest.approx(dict(expected.values))
        assert dict(result.errors) == pytest.approx(dict(expected.errors), rel=1e-5)


@pytest.mark.parametrize(
    ("objective", "status", "named"),
    [
        (lambda u, v: (u * v - 3) ** 2, Status.UNDETERMINED, "'u', 'v'"),
        (lambda u, v: (u - 3) ** 2 + 0 * v, Status.UNDETERMINED, "'v'"),
        (lambda u, v: (u - 3) ** 2 + np.exp(-v), Status.UNDETERMINED, "'v'"),
        (lambda u, v: (u - 3) ** 2 - v**2, None, ""),
        (lambda u, v: (u - 3) ** 2 + v, None, ""),
    ],
)
def test_objectives_without_a_minimum(objective, status, named):
    result = fw.fit(Penalty(objective(Variable("u", 1.0), Variable("v", 2.0))))
    assert not result.valid and status in (None, result.status)
    assert named in result.message


def test_a_start_on_a_maximum_rolls_off():
    u = Variable("u", 0.0)
    assert abs(fw.fit(Penalty((u**2 - 4) ** 2)).values[u]) == pytest.approx(2)


def test_strong_correlation_and_limit_are_told():
    u, v, w = Variable("u", 1.0), Variable("v", 2.0), Variable("w", 1.0, limits=(0, None))
    result = fw.fit(Penalty((u + v) ** 2 + 1e-3 * (u - v) ** 2 + (w + 1) ** 2))
    assert result.valid and result.values[w] == 0
    assert "'w' is at its lower limit 0" in result.warnings
    assert any("'u' and 'v' have a correlation of -0.998" in text for text in result.warnings)


def test_restarts_find_the_lower_minimum():
    u = Variable("u", 1.5, limits=(-4, 4))
    result = fw.fit(Penalty((u**2 - 4) ** 2 + u), restarts=8, seed=1)
    stationary = np.sort(np.roots([4, 0, -16, 1]))
    assert [m["values"]["u"] for m in result.details["minima"]] == pytest.approx(stationary[[0, 2]])
    assert result.values[u] < 0 and "2 distinct minima" in result.warnings[0]


@pytest.mark.parametrize(("level", "sigmas"), [(None, 1), (0.9544997361, 2)])
def test_minos_of_a_ratio_is_fiellers_interval(level, sigmas):
    top, bottom, ratio = (
        Variable("top", 6.0, sigma=1.0),
        Variable("bottom", 2.0, sigma=0.3),
        Variable("ratio", 1.0),
    )
    result = fw.fit(Constraint(ratio * bottom, top), minos=[ratio], level=level)
    ends = np.sort(np.roots([4 - 0.09 * sigmas**2, -24, 36 - sigmas**2]))
    assert tuple(result.minos[ratio]) == pytest.approx(ends - 3, rel=1e-4)


def test_minos_that_cannot_close_says_so():
    u, w = Variable("u", 0.1), Variable("w", 1.0, limits=(0.5, None))
    result = fw.fit(Penalty(0.9 * u**2 / (1 + u**2) + (w - 1) ** 2), minos=True)
    assert np.isnan(result.minos[u]).all()
    assert tuple(result.minos[w]) == pytest.approx((-0.5, 1), rel=1e-4)
    assert len(result.warnings) == 3


def test_profile_of_a_measured_variable_keeps_its_measurement():
    profile = angles().profile("a", [15.5, 17.5, 20.0])
    np.testing.assert_allclose(profile.delta_chi2, [2, 0, 3.125], atol=1e-10)


def test_contour_of_a_linear_fit_is_the_error_ellipse():
    u, v, w = (Variable(name, 0.0, sigma=s) for name, s in zip("uvw", (1, 2, 1), strict=True))
    fitter = fw.Fitter(Constraint(u + v + w, 3.0))
    result, contour = fitter.fit(), fitter.contour(u, v, level=0.9, points=8)
    shifts = contour.points - [result.values[u], result.values[v]]
    rises = np.sum(shifts @ np.linalg.inv(result.reduced_covariance(u, v)) * shifts, axis=1)
    np.testing.assert_allclose(rises, stats.chi2.isf(0.1, 2), rtol=1e-4)


def test_estimated_chi2_of_a_linear_problem_is_its_chi2():
    assert angles().estimate_chi2() == pytest.approx(3.125)


@pytest.mark.parametrize(("free", "size"), [(1, 3.0), (2, 3.0), (3, 30.0)])
def test_significance(free, size):
    shifts = [Variable(f"s{k}", 0.0) for k in range(free)]
    term = fw.Measurement(shifts, [size] * free, sigma=1.0)
    alternative = fw.fit(term)
    for shift in shifts:
        shift.fixed = True
    import mpmath

    tail = mpmath.gammainc(free / 2, free * size**2 / 2, regularized=True)
    z = fw.significance(fw.fit(term), alternative)
    assert float(mpmath.log(mpmath.erfc(z / 2**0.5))) == pytest.approx(
        float(mpmath.log(tail)), rel=1e-6
    )
