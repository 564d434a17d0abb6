import pytest

import fitwright as fw
from tests.gof.real import psi2s, z_boson

pytestmark = pytest.mark.filterwarnings("error::fitwright.FitWarning")


def test_the_psi2s_model_is_accepted(reference):
    fit = psi2s(reference)
    binned = fw.goodness_of_fit(*fit, "pearson", bins=40)
    assert (round(binned.statistic, 1), binned.ndf) == (41.8, 35) and 0.15 < binned.p_value < 0.25
    assert fw.goodness_of_fit(*fit, toys=19, seed=1).p_value > 0.05


def test_the_z_model_is_rejected(reference):
    fit = z_boson(reference)
    binned = fw.goodness_of_fit(*fit, "pearson", bins=40)
    assert (round(binned.statistic, 1), binned.ndf) == (198.7, 35) and binned.p_value < 1e-20
    test = fw.goodness_of_fit(*fit, toys=5, seed=1)
    assert test.statistic > 1.2 * test.arrays["toys"].max()


def test_coarse_rounding_changes_no_verdict(reference):
    """In steps of 10 MeV, up to 200 events share a mass: more than there are neighbours."""
    test = fw.goodness_of_fit(*psi2s(reference, decimals=2), toys=12, seed=1)
    assert test.details["rounding"] == {"M": 0.01}
    # The toys scatter by 0.16 about 0.9, rounded or not.
    assert test.details["chi2/ndf"] == pytest.approx(0.9, abs=0.3)
    assert test.arrays["toys"].mean() / test.ndf == pytest.approx(0.9, abs=0.15)
