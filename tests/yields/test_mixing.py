"""The D-mixing fit, against dmixing.json and against pseudo-experiments."""

import json

import numpy as np
import pytest
from scipy import stats

import fitwright as fw
from examples import d_mixing
from examples.d_mixing import TRUTH
from tests.yields.mixing_toys import poisson_toys, toy_model

MODELS = {
    "expected": d_mixing.mixing_model,
    "asimov": d_mixing.asimov_model,
    "expected_covariance_from_data": lambda: d_mixing.mixing_model(errors_from="data"),
}
FRACTIONS = ("B_Kpi", "B_KK", "B_KSpi0", "B_Kenu")


@pytest.fixture(scope="module")
def answers(reference):
    return json.loads((reference / "kinfit" / "dmixing.json").read_text())


@pytest.mark.parametrize("case", MODELS)
def test_reference_fits(answers, case):
    expected = answers[case]
    result = fw.fit(MODELS[case](), minos=["delta", "y"])
    assert (result.valid, result.ndf) == (True, 8)
    assert result.chi2 == pytest.approx(expected["chi2"], abs=1e-7)
    for name, error in expected["errors"].items():
        assert result.values[name] == pytest.approx(expected["values"][name], abs=1e-6 * error)
        assert result.errors[name] == pytest.approx(error, rel=1e-7)
    correlation = result.correlation_matrix(*answers["parameters"])
    assert correlation == pytest.approx(np.array(expected["correlation"]), abs=1e-6)
    for name, shifts in expected.get("profile_delta_chi2_1", {}).items():
        assert list(result.minos[name]) == pytest.approx(shifts, rel=2e-5)


def test_minuit_agrees(answers):
    result, expected = fw.fit(d_mixing.mixing_model(), minimiser="minuit"), answers["expected"]
    assert result.valid
    for name, error in expected["errors"].items():
        assert result.values[name] == pytest.approx(expected["values"][name], abs=0.02 * error)


def test_the_example_holds_the_papers_table(answers):
    table = np.array(answers["paper"]["table3"])
    assert np.concatenate(d_mixing.TABLE_3).tolist() == table[np.triu_indices(9, 1)].tolist()


def pulls_of(result):
    assert result.valid.all()
    return {name: (result.values[name] - x) / result.errors[name] for name, x in TRUTH.items()}


def test_poisson_toys_are_unbiased_unless_the_errors_come_from_the_data():
    toys = poisson_toys(10_000, seed=2)
    result = fw.fit_each(toy_model(), data=toys)
    pulls = pulls_of(result)
    assert stats.kstest(result.p_value, "uniform").pvalue > 0.01
    for name, pull in pulls.items():
        # Ratios of counts have a bias of second order, which the reference's toys show too.
        assert abs(result.values[name].mean() - TRUTH[name]) < 0.1 * result.errors[name].mean()
        assert abs(pull.mean()) < 0.1
        assert pull.std() == pytest.approx(1, abs=0.03)

    biased = pulls_of(fw.fit_each(toy_model(errors_from="data"), data=toys))
    for name in FRACTIONS:
        assert biased[name].mean() < -0.12
        assert (biased[name] - pulls[name]).mean() < -0.1


def test_the_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    toys = d_mixing.main()
    assert len(toys.results) == 10_000
    assert toys.results.valid.all()
    for name in TRUTH:
        assert abs(toys.pull_mean[name]) < 0.1
        assert toys.pull_width[name] == pytest.approx(1, abs=0.03)
    printed = capsys.readouterr().out
    assert "27 of 36 agree" in printed
    assert "not reproduced" in printed
    assert len(list(tmp_path.glob("*.png"))) == 2
