"""Results of real fits, and results that enter other fits."""

import numpy as np
import pytest

import fitwright as fw
from fitwright.registry import load
from fitwright.results import GoodnessOfFit
from tests.results.samples import failed_fit

x = fw.Observable("x")


def line(data):
    a, b = fw.Variable("a", 0.0), fw.Variable("b", 1.0)
    return a, b, fw.LeastSquares(fw.Observable("y"), a + b * x, data, sigma=0.5)


def test_a_saved_result_stands_for_its_data_in_a_linear_fit(tmp_path):
    points = np.arange(12.0)
    y = 1 + 2 * points + np.random.default_rng(1).normal(0, 0.5, 12)
    whole = fw.fit(line({"x": points, "y": y})[2])
    fw.fit(line({"x": points[:5], "y": y[:5]})[2]).save(tmp_path / "first.fit")
    first = load(tmp_path / "first.fit")
    a, b, rest = line({"x": points[5:], "y": y[5:]})
    combined = fw.fit(rest, first.as_measurement(b, a), start=first)
    assert combined.values == pytest.approx(dict(whole.values))
    assert combined.reduced_covariance(a, b) == pytest.approx(whole.reduced_covariance(a, b))
    assert first.chi2 + combined.chi2 == pytest.approx(whole.chi2)


def test_what_is_no_measurement():
    with pytest.raises(fw.DataError, match="not valid"):
        failed_fit().as_measurement(fw.Variable("a", 0.0))
    with pytest.raises(fw.OptionError, match="Variables"):
        failed_fit().replace(status=0).as_measurement("a")


@pytest.mark.parametrize("seed", range(5))
def test_a_constrained_fit_has_sensible_correlations(seed):
    rng = np.random.default_rng(seed)
    a, b, c, d, e = (fw.Variable(n, rng.normal(), sigma=10 ** rng.uniform(-2, 2)) for n in "abcde")
    # Together the constraints fix a, and tie b to c. They do not touch d and e.
    result = fw.fit(
        fw.Constraint(0.3 * a + 0.7 * b + 1.1 * c, 1.0),
        fw.Constraint(1.9 * a - 0.7 * b - 1.1 * c, 0.4),
        fw.Measurement(d + e, 0.0, sigma=1.0),
    )
    assert result.correlation(b) == pytest.approx({"a": 0, "b": 1, "c": -1, "d": 0, "e": 0})
    rho = abs(result.correlation(d, e))
    expected = {"a": 0, "b": 1, "c": 1, "d": rho, "e": rho}
    assert result.global_correlations == pytest.approx(expected, abs=1e-6)
    assert result.propagate(0.7 * b + 1.1 * c).error < 1e-6 * result.errors[b]
    draws = result.sample(50, seed=0)
    assert np.ptp(0.7 * draws["b"] + 1.1 * draws["c"]) < 1e-6 * result.errors[b]


def test_a_batch_browses_like_a_single_fit():
    a = fw.Variable("a", 1.0, sigma=x)
    b, c = fw.Variable("b", 2.0, sigma=1.0), fw.Variable("c", 0.0, sigma=2.0)
    terms = fw.Measurement(a + 2 * b - c, 4.0, sigma=1.0)
    batch = fw.fit_each(terms, data={"x": [0.5, np.nan, 3.0]}, covariance=True)
    for row, sigma in ((0, 0.5), (2, 3.0)):
        weight = np.diag([sigma**-2, 1, 0.25]) + np.outer([1, 2, -1], [1, 2, -1])
        v = np.linalg.inv(weight)
        rho = np.sqrt(1 - 1 / (v[1, 1] * weight[1, 1]))
        assert batch.global_correlation(b)[row] == pytest.approx(rho)
        assert batch.correlation(a)[c][row] == pytest.approx(v[0, 2] / np.sqrt(v[0, 0] * v[2, 2]))
    assert np.isnan(batch.global_correlation("a")[1])
    assert not batch.minos

    tied = fw.fit_each(fw.Constraint(a, b), fw.Constraint(c, 1), data={"x": [1]}, covariance=True)
    assert [tied.global_correlation(v)[0] for v in (a, c)] == pytest.approx([1, 0])


def test_a_test_of_fit_prints_its_meaning_once(capsys):
    test = GoodnessOfFit(method="knn", statistic=1.0, details={"meaning": "it is no chi2"})
    for mode in ("", "v"):
        test.print(mode)
        assert capsys.readouterr().out.count("it is no chi2") == 1
