"""The yield fit, against Monte Carlo propagation, closed forms and a plain iteration."""

import pickle

import numpy as np
import pytest

import fitwright as fw
from fitwright.yields import Background, External, Systematic, Yields

MODES = ("a", "b", "c")
E = np.array([[0.5, 0.08, 0.0], [0.05, 0.4, 0.1], [0.0, 0.12, 0.6]])
F = np.array([[0.1, 0.0], [0.2, 0.05], [0.0, 0.3]])
YIELDS, SIZES = np.array([9000.0, 4000.0, 7000.0]), np.array([3000.0, 2000.0])
COUNTS = E @ YIELDS + F @ SIZES
TRACKING, PID = np.array([0.01, 0.02, -0.015]), np.array([[0, 0.1, 0], [0.1, 0, 0], [0, 0, 0]])


def test_the_covariance_against_monte_carlo_propagation():
    rng, draws = np.random.default_rng(1), 200_000
    root = rng.normal(size=(15, 15)) * 0.003 * np.concatenate([E.ravel(), F.ravel()])[:, None]
    backgrounds = [
        Background(name, SIZES[k], F[:, k], sigma=0.1 * SIZES[k], efficiency_sigma=0.05 * F[:, k])
        for k, name in enumerate("uv")
    ]
    model = Yields(
        dict.fromkeys(MODES),
        COUNTS,
        efficiency=E,
        efficiency_sigma=0.01 * E,
        efficiency_covariance=root @ root.T,
        backgrounds=backgrounds,
        correlations={("u", "v"): -0.6},
        systematics=[
            Systematic("tracking", efficiency=TRACKING, background_efficiency=3 * TRACKING),
            Systematic("pid", efficiency=PID, background_efficiency={"c": {"v": 0.1}}),
            Systematic("shape", observed={"a": 0.01, "c": 0.02}, backgrounds={"v": 0.1}),
        ],
    )
    tracking, pid, shape = rng.normal(size=(3, draws, 1, 1))
    general = rng.normal(size=(draws, 15)) @ root.T
    e = E * (1 + tracking * TRACKING[:, None] + pid * PID + rng.normal(0, 0.01, (draws, 3, 3)))
    f = F * (1 + 3 * tracking * TRACKING[:, None] + rng.normal(0, 0.05, (draws, 3, 2)))
    f[:, 2, 1] += 0.1 * F[2, 1] * pid.ravel()
    e, f = e + general[:, :9].reshape(-1, 3, 3), f + general[:, 9:].reshape(-1, 3, 2)
    b = 1 + 0.1 * rng.multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], draws)
    b = SIZES * (b + shape[:, 0] * [0, 0.1])
    n = rng.poisson(COUNTS, (draws, 3)) + shape[:, 0] * COUNTS * [0.01, 0, 0.02]
    c = np.linalg.solve(e, n[..., None] - f @ b[..., None])[..., 0]

    corrected, covariance = model.corrected()
    scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    assert corrected == pytest.approx(YIELDS)
    assert abs((np.cov(c.T) - covariance) / scale).max() < 0.015
    result = fw.fit(model)
    assert result.reduced_covariance(*MODES) == pytest.approx(covariance)
    sources = ("statistics", "efficiencies", "tracking", "pid", "shape", "u & v")
    assert model.error_budget(result).sources == sources


def fitted_background(observed, **options):
    size, fraction = fw.Variable("N", 15_000.0), fw.Variable("f", 0.3)
    return Yields(
        {"a": size * fraction, "b": size * 0.2, "c": size * (0.8 - fraction)},
        observed,
        efficiency=E,
        backgrounds=[Background("u", size * fraction / 3, F[:, 0], sigma=0.03 * size * fraction)],
        **options,
    )


def test_a_background_that_follows_the_parameters_against_a_plain_iteration():
    observed, inverse = np.array([5200.0, 3300.0, 4500.0]), np.linalg.inv(E)
    size, fraction = 15_000.0, 0.3
    for _ in range(60):
        mu, b = size * np.array([fraction, 0.2, 0.8 - fraction]), size * fraction / 3
        bracket = np.diag(E @ mu + F[:, 0] * b) + np.outer(F[:, 0], F[:, 0]) * (0.09 * b) ** 2
        weight = np.linalg.inv(inverse @ bracket @ inverse.T)
        slopes, gap = (
            np.transpose([mu / size, [size, 0, -size]]),
            inverse @ (observed - F[:, 0] * b) - mu,
        )
        covariance = np.linalg.inv(slopes.T @ weight @ slopes)
        size, fraction = np.array([size, fraction]) + covariance @ slopes.T @ weight @ gap

    table = dict(zip(MODES, observed[:, None], strict=True))
    columns = pickle.loads(pickle.dumps(fitted_background(MODES)))
    batch = fw.fit_each(columns, data=table, covariance=True, backend="numpy")
    for result in (fw.fit(fitted_background(observed)), batch[0]):
        assert (result.valid, result.ndf) == (True, 1)
        assert [result.values["N"], result.values["f"]] == pytest.approx([size, fraction], rel=1e-6)
        assert result.reduced_covariance("N", "f") == pytest.approx(covariance, rel=1e-5)
        assert result.chi2 == pytest.approx(gap @ weight @ gap, rel=1e-4)
    assert columns.corrected(batch[0], data=table, row=0)[0] == pytest.approx(gap + mu, rel=1e-6)
    assert columns.error_budget(batch[0], data=table, row=0).sources == ("statistics", "u")


def test_constraints_among_observables_and_with_parameters():
    model = Yields(dict.fromkeys(MODES), [40, 70, 100], sigma=[3, 4, 12], efficiency=0.5)
    ratio = fw.Variable("ratio", 1.0)
    result = fw.fit(
        model,
        fw.Constraint(model["a"] + model["b"], model["c"]),
        fw.Constraint(model["a"], ratio * model["b"]),
    )
    a, b = 2 * (40 - 90 / 169), 2 * (70 - 160 / 169)
    assert (result.chi2, result.ndf) == (pytest.approx(100 / 169), 1)
    assert [result.values[n] for n in ("a", "b", "c", "ratio")] == pytest.approx(
        [a, b, a + b, a / b]
    )
    budget = model.error_budget(result)
    assert budget[ratio] == pytest.approx({"statistics": result.errors[ratio]})


def test_yields_with_a_covariance_of_their_own():
    total = fw.Variable("total", 90.0)
    matrix = np.array([[9.0, 4.0], [4.0, 16.0]])
    result = fw.fit(Yields({"a": total, "b": total}, {"b": 104, "a": 100}, covariance=matrix))
    weights = np.linalg.solve(matrix, [1, 1])
    assert result.values[total] == pytest.approx(weights @ [100, 104] / weights.sum())
    assert result.errors[total] == pytest.approx(weights.sum() ** -0.5)


def test_efficiencies_by_name():
    rows = {"a": {"a": 0.5, "b": 0.08}, "b": E[1], "c": {"b": 0.12, "c": 0.6}}
    model = Yields(dict.fromkeys(MODES), E @ YIELDS, efficiency=rows)
    assert model.corrected()[0] == pytest.approx(YIELDS)


@pytest.mark.parametrize("errors_from", ["model", "data"])
def test_an_empty_mode_is_not_exact(errors_from):
    rate = fw.Variable("rate", 2.0)
    result = fw.fit(Yields({"a": rate, "b": rate}, [0, 6], errors_from=errors_from))
    assert result.values[rate] == pytest.approx(3.0 if errors_from == "model" else 6 / 7)


def test_correlated_externals():
    x, y, size = fw.Variable("x", 1.0), fw.Variable("y", 1.0), fw.Variable("N", 90.0)
    externals = [External("x", x, 2.0, 0.1), External("y", y, 3.0, 0.2)]
    result = fw.fit(Yields({"a": size}, [100], externals=externals, correlations={("y", "x"): 0.7}))
    assert result.correlation(x, y) == pytest.approx(0.7)
    assert [result.errors[v] for v in (x, y, size)] == pytest.approx([0.1, 0.2, 10])


def test_a_systematic_shared_with_an_external_input_cancels_in_the_ratio():
    size, fraction = fw.Variable("N", 1e6), fw.Variable("B", 0.1)
    model = Yields(
        {"a": size * fraction},
        [1e5],
        externals=[External("N", size, 1e6, 1e3)],
        systematics=[Systematic("luminosity", efficiency=-0.05, externals={"N": 0.05})],
    )
    budget = model.error_budget(fw.fit(model))
    assert budget["N"]["luminosity"] == pytest.approx(5e4)
    assert budget["B"] == pytest.approx(
        {"statistics": 0.1 / 1e5**0.5, "luminosity": 0, "N": 1e-4}, abs=1e-9
    )


@pytest.mark.parametrize("errors", [(1.0, 1.0), (-11.1, 9.7), (1.0, 30.0), (5.0, 0.2)])
def test_asymmetric_errors_are_the_minos_errors(errors):
    angle = fw.Variable("angle", -400.0)
    external = External("delta", angle, 22.1, errors)
    inside = Yields({"a": None}, [10], externals=[external])
    for term in (external, inside):
        result = fw.fit(term, minos=angle)
        assert result.values[angle] == pytest.approx(22.1)
        assert list(result.minos[angle]) == pytest.approx([-abs(errors[0]), errors[1]], rel=1e-4)
    rise = fw.Fitter(external).profile(angle, 22.1 + np.linspace(-500, 500, 11)).delta_chi2
    assert (np.diff(rise) * np.repeat([-1, 1], 5) > 0).all()


def test_the_error_budget_is_the_shift_of_a_refit():
    def model(tracking=0.0, outside=0.0):
        size, fraction = fw.Variable("N", 2e4), fw.Variable("f", 0.4)
        return Yields(
            {"a": size * fraction, "b": size * 0.2, "c": size * (0.8 - fraction)},
            E @ YIELDS,
            efficiency=E * (1 + tracking * TRACKING[:, None]),
            systematics=[Systematic("tracking", efficiency=TRACKING)],
            externals=[External("f", fraction, 0.45 + 0.01 * outside, 0.01)],
        )

    central, step = model(), 1e-2
    result = fw.fit(central)
    budget = central.error_budget(result, derived={"rate": central["a"]})
    assert budget.sources == ("statistics", "tracking", "f")
    for source, shifted in (("tracking", model(tracking=step)), ("f", model(outside=step))):
        refit = fw.fit(shifted, tolerance=1e-8)
        for name in ("N", "f"):
            shift = abs(refit.values[name] - result.values[name]) / step
            assert budget[name][source] == pytest.approx(shift, rel=2e-3)
    for name, errors in budget.items():
        assert np.hypot.reduce(list(errors.values())) == pytest.approx(budget.totals[name])
    assert budget.totals["rate"] == pytest.approx(result.propagate(central["a"]).error)
    assert str(budget).split()[:5] == ["source", "N", "f", "rate", "statistics"]


def test_other_measurements_appear_in_the_budget():
    size, fraction = fw.Variable("N", 1e4, sigma=300.0), fw.Variable("B", 0.1)
    model = Yields({"a": size * fraction}, [2500])
    budget = model.error_budget(fw.fit(model))
    assert budget["B"] == pytest.approx({"statistics": 0.005, "other": 0.0075})


@pytest.mark.parametrize(
    "efficiency",
    [[0.5, 0.0, 0.0], [[0.5, 0, 0], [0, 0.2, 0.4], [0, 0.1, 0.2]], np.eye(3)[[0, 1, 1]]],
)
def test_a_singular_efficiency_names_its_modes(efficiency):
    with pytest.raises(fw.ModelError, match=r"singular.* ('b', )?'c';") as refusal:
        Yields(dict.fromkeys(MODES), COUNTS, efficiency=efficiency)
    assert "'a'" not in str(refusal.value)


def test_tiny_efficiencies_are_not_singular():
    model = Yields(dict.fromkeys(MODES), [4, 9, 16], efficiency=[1e-14, 1.0, 1e-7])
    assert list(fw.fit(model).errors.values()) == pytest.approx([2e14, 3, 4e7])


def test_bad_columns_get_a_status():
    model = Yields(
        {"a": None}, "n", sigma="s", externals=External("t", fw.Variable("t", 0), 1, "e")
    )
    data = {"n": [5, np.nan, 5, 5], "s": [1, 1, -1, 1], "e": [1, 1, 1, 0]}
    statuses = [fw.Status(s).name for s in fw.fit_each(model, data=data, backend="numpy").status]
    assert statuses == ["OK", "BAD_INPUT", "BAD_COVARIANCE", "BAD_COVARIANCE"]


U = Background("u", 10, {"a": 0.1}, sigma=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"expected": [1, 2, 3]}, "must map"),
        ({"observed": [1, 2]}, "observed needs 3 entries"),
        ({"observed": {"a": 1, "b": 2}}, "no entry for 'c'"),
        ({"observed": [1, -2, 3]}, "'b' cannot be -2"),
        ({"efficiency": [0.5, np.nan, 0.5]}, "finite numbers"),
        ({"efficiency": [0.5, -0.5, 0.5]}, "'b' is negative"),
        ({"efficiency": fw.Variable("e", 0.5)}, "made of numbers"),
        ({"efficiency_sigma": -0.1}, "negative"),
        ({"efficiency_covariance": np.eye(3)}, r"shape \(9, 9\)"),
        ({"sigma": [1, 0, 1]}, "'b' must be positive"),
        ({"sigma": 1, "covariance": np.eye(3)}, "not both"),
        ({"covariance": [1, 2, 3]}, "must be a matrix"),
        ({"covariance": 2 * np.eye(3) - 1}, "not positive semi-definite"),
        ({"backgrounds": [U, U]}, "have the name 'u'"),
        ({"backgrounds": [Background("v", 1, {"d": 1})]}, "no entry named 'd'"),
        ({"backgrounds": [3.0]}, "not a yields.Background"),
        ({"backgrounds": U, "correlations": {("u", "w"): 0.1}}, "named 'w'"),
        ({"backgrounds": U, "correlations": {("u", "u"): 0.1}}, "pairs of different names"),
        ({"systematics": Systematic("s", backgrounds=0.1)}, "shifts nothing"),
        ({"systematics": Systematic("statistics", observed=0.1)}, "two sources"),
        ({"errors_from": "fit"}, "'model' or 'data'"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(fw.FitwrightError, match=message):
        Yields(**{"expected": dict.fromkeys(MODES), "observed": COUNTS} | options)


@pytest.mark.parametrize("sigma", [0.0, -1.0, (1.0,), (1.0, -1.0), (0.0, 1.0), (1, 2, 3)])
def test_bad_external_errors_are_refused(sigma):
    with pytest.raises(fw.ModelError, match="positive sigma or a pair"):
        External("x", fw.Variable("x", 0.0), 1.0, sigma)


def test_a_budget_needs_the_valid_result_of_its_own_fit():
    model = Yields({"a": fw.Variable("x", 1.0) * fw.Variable("y", 1.0)}, [5])
    with pytest.raises(fw.OptionError, match="valid fit"):
        model.error_budget(fw.fit(model))
    with pytest.raises(fw.OptionError, match="'x' is not in the fit"):
        model.error_budget(fw.fit(Yields({"a": None}, [5])))
