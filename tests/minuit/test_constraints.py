"""MIGRAD under constraints, as an independent check of the Lagrange solver."""

import json

import numpy as np
import pytest

import fitwright as fw
from tests.lagrange.kinfit_models import CASES, read_case


def assert_same_fit(terms):
    ours, newton = (fw.fit(terms, minimiser=name) for name in ("minuit", "lagrange"))
    assert ours.valid and newton.valid, ours.message
    errors = np.asarray(newton.errors)
    assert (abs(np.asarray(ours.values) - newton.values) <= 2e-3 * errors + 1e-12).all()
    assert np.asarray(ours.errors) == pytest.approx(errors, rel=1e-3)
    return ours


@pytest.mark.parametrize("case", CASES)
def test_kinematic_fits(reference, case):
    inputs, expected = read_case(reference, case)
    for event, truth in zip(inputs[:8], expected, strict=False):
        result = assert_same_fit(CASES[case](lambda name, event=event: float(event[name]))[0])
        assert result.chi2 == pytest.approx(truth["chi2"], abs=1e-5)
        for name in result.names:
            assert abs(result.values[name] - truth[f"fit_{name}"]) < 2e-3 * truth[f"err_{name}"]


def textbook_terms(problem):
    measured, pairs = problem["measured"], problem.get("covariances") or []
    linked = list(dict.fromkeys(name for a, b, _ in pairs for name in (a, b)))
    variables = {name: fw.Variable(name, x) for name, x in problem["unmeasured_start"].items()}
    for name, entry in measured.items():
        sigma = None if name in linked or entry["model"] == "poisson" else entry["sigma"]
        variables[name] = fw.Variable(
            name, entry["value"], sigma=sigma, distribution=entry["model"]
        )
    names = variables | {f: getattr(np, f) for f in ("sqrt", "cos", "sin", "exp", "log")}
    terms = [fw.Constraint(eval(text, names)) for text in problem["constraints"]]
    matrix = np.diag([measured[name]["sigma"] ** 2 for name in linked])
    for a, b, covariance in pairs:
        i, j = linked.index(a), linked.index(b)
        matrix[i, j] = matrix[j, i] = covariance
    if linked:
        terms.append(fw.Covariance([variables[name] for name in linked], matrix))
    return [*variables.values(), *terms]


@pytest.mark.parametrize("index", range(25))
def test_textbook_problems(reference, index):
    problem = json.loads((reference / "kinfit" / "textbook.json").read_text())["problems"][index]
    result, expected = assert_same_fit(textbook_terms(problem)), problem["expected"]
    assert result.ndf == expected["ndf"]
    for name, value in expected["values"].items():
        assert abs(result.values[name] - value) <= 2e-3 * expected["errors"][name]


@pytest.mark.parametrize("seed", range(12))
def test_random_convex_problems_with_inequalities_and_limits(seed):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.uniform(-6, 6, 5)
    variables = [fw.Variable(f"x{k}", 0.0, limits=(-u, 2 * u)) for k, u in enumerate(units)]
    x = np.array(variables) / units
    assert_same_fit(
        [
            fw.Measurement(rng.normal(size=(7, 5)) @ x, 3 * rng.normal(size=7), sigma=1.0),
            fw.Constraint(rng.normal(size=5) @ x * units[0]),
            fw.Inequality(x @ x <= 2),
            *(fw.Inequality(row @ x <= 0.5) for row in rng.normal(size=(3, 5))),
        ]
    )


def test_each_event_is_fitted():
    a, b = (fw.Variable(name, fw.Observable(name), sigma=1.0) for name in "ab")
    data = {"a": np.array([3.0, 0.6, np.nan]), "b": np.array([4.0, -0.8, 1.0])}
    batch = fw.fit_each(fw.Constraint(a**2 + b**2, 4.0), data=data, minimiser="minuit")
    assert batch.valid.tolist() == [True, True, False]
    assert batch.chi2[:2] == pytest.approx([9.0, 1.0], abs=1e-6)
