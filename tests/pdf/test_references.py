"""RooFit's answers, to the tolerances of the reference folder's README."""

import numpy as np
import pytest

import fitwright as fw
from tests.pdf.reference_models import load

CASES = [
    "roofit/01_gaussian",
    "roofit/02_two_gaussians_argus",
    "roofit/03_dscb_chebychev",
    "roofit/04_voigtian_exponential",
    "roofit/05_simultaneous_constraint",
    "roofit/06_weighted",
    "roofit/07_binned_centre",
    "roofit/07_binned_integral",
    "roofit/08_sidebands",
    "roofit/09_decay_per_event_error",
    "real/cms_psi2s_gaussian",
    "real/cms_z_voigtian",
]
MINIMISERS = ["lagrange", "minuit"]


def test_no_reference_fit_is_left_out(reference):
    found = [p for folder in ("roofit", "real") for p in (reference / folder).glob("*.json")]
    assert {f"{p.parent.name}/{p.stem}" for p in found} == set(CASES)


@pytest.mark.parametrize("minimiser", MINIMISERS)
@pytest.mark.parametrize("name", CASES)
def test_fit_matches_roofit(reference, name, minimiser):
    options = {"errors": "plain"} if "weighted" in name else {}
    case, terms = load(reference / f"{name}.json", **options)
    peer = case["roofit"]
    result = fw.fit(*terms, minimiser=minimiser, minos="minos_errors" in peer)
    assert result.valid, result.message
    assert result.nll == pytest.approx(peer["min_nll"] - peer["nll_offset"], abs=1e-3, rel=0)
    for key, error in peer["hesse_errors"].items():
        assert result.values[key] == pytest.approx(peer["values"][key], abs=0.01 * error, rel=0)
        assert result.errors[key] == pytest.approx(error, rel=0.01)
        assert result.global_correlation(key) == pytest.approx(
            peer["global_correlation"][key], abs=0.01
        )
    for key, interval in peer.get("minos_errors", {}).items():
        assert tuple(result.minos[key]) == pytest.approx(interval, rel=0.005)
    correlations = [[result.correlation(a, b) for b in peer["order"]] for a in peer["order"]]
    np.testing.assert_allclose(correlations, peer["correlation"], atol=0.01)


@pytest.mark.parametrize("backend", [None, "numpy"])
@pytest.mark.parametrize("name", CASES)
def test_likelihood_at_the_start(reference, name, backend):
    case, terms = load(reference / f"{name}.json")
    problem, peer = fw.Problem(terms, backend=backend), case["roofit"]
    widths = [external["sigma"] for external in case["fit"].get("constraints", ())]
    nll = problem.objective(problem.start) / 2 + np.log(np.sqrt(2 * np.pi) * np.array(widths)).sum()
    assert nll == pytest.approx(peer["nll_at_start"] - peer["nll_offset"], abs=1e-5, rel=0)


@pytest.mark.parametrize("minimiser", MINIMISERS)
@pytest.mark.parametrize(("errors", "recipe"), [(None, "asymptotic"), ("sumw2", "sumw2")])
def test_errors_of_weighted_events(reference, errors, recipe, minimiser):
    case, terms = load(reference / "roofit/06_weighted.json", errors=errors)
    result = fw.fit(*terms, minimiser=minimiser)
    assert result.details["weighted"]
    assert dict(result.errors) == pytest.approx(case["roofit"][recipe]["errors"], rel=0.01)
