import sys

import numpy as np
import pytest
from scipy import linalg

from examples import nist


def datasets(reference, kind):
    return [nist.Dataset.read(path) for path in sorted((reference / "nist" / kind).glob("*.dat"))]


def test_nonlinear_values_and_deviations(reference):
    pairs = [(d, start) for d in datasets(reference, "nonlinear") for start in d.starts]
    assert len(pairs) == 54
    for dataset, start in pairs:
        result, (values, errors) = dataset.fit(start)
        assert result.valid and result.p_value is None, dataset.name
        assert nist.digits(values, dataset.certified) >= 6, dataset.name
        # The residuals of Lanczos1 are 1e-13, of which a double holds three digits.
        assert nist.digits(errors, dataset.deviations) >= (2.5 if dataset.name == "Lanczos1" else 6)


def test_linear_sets_match_qr(reference):
    sets = datasets(reference, "linear")
    assert len(sets) == 11
    for dataset in sets:
        y, *x = dataset.columns
        design = np.transpose([dataset.model(*x, *unit) for unit in np.eye(len(dataset.certified))])
        q, r = np.linalg.qr(design)
        by_qr = nist.digits(linalg.solve_triangular(r, q.T @ y), dataset.certified)
        result, (values, errors) = dataset.fit(dataset.starts[0])
        assert result.valid, dataset.name
        # Beyond 13 digits, the data's own rounding to doubles decides.
        assert nist.digits(values, dataset.certified) >= min(by_qr, 13), dataset.name
        assert nist.digits(errors, dataset.deviations) >= 7, dataset.name


@pytest.mark.parametrize("options", [{"max_iterations": 3}, {"minimiser": "minuit"}])
def test_nothing_is_valid_away_from_a_minimum(reference, options):
    for dataset in datasets(reference, "nonlinear"):
        result, (values, errors) = dataset.fit(dataset.starts[0], **options)
        if result.valid:
            _, (polished, _) = dataset.fit(values)
            assert np.all(abs(polished - values) <= 0.1 * errors + 1e-10 * abs(values)), (
                dataset.name
            )


def test_example_prints_the_score(reference, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["nist.py", str(reference / "nist")])
    nist.main()
    assert "nonlinear: 54 of 54" in capsys.readouterr().out
