import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from examples import bhabha_calibration as bhabha, psi2s_mass_constraint as psi2s
from tests.reference import ROOT


def run(script, *arguments, cwd):
    command = [sys.executable, ROOT / "examples" / script, *arguments]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=True).stdout


def test_pulls_and_confidence_level_of_simulated_bhabha_events():
    table = bhabha.simulate(100_000, np.random.default_rng(11))
    result = bhabha.bhabha_fitter().fit_each(table)
    assert result.valid.all()
    energy_pull = (result.values["g_E"] - table["true_g_E"]) / result.errors["g_E"]
    for pull in [*result.pulls.values(), energy_pull]:
        assert (pull.mean(), pull.std()) == pytest.approx((0, 1), abs=0.015)
    assert stats.kstest(result.p_value, "uniform").pvalue > 0.01
    gains, errors = bhabha.calibrate(result, table["cluster_E"], table["g_theta"])
    assert np.all(abs(gains - bhabha.GAINS) < 4 * errors)


def test_the_estimated_chi2_picks_the_true_photon():
    rng = np.random.default_rng(5)
    candidates = bhabha.with_spurious_photons(bhabha.simulate(5000, rng), rng, share=1.0)
    best = bhabha.bhabha_fitter().best_candidates(candidates, by="event")
    assert sorted(candidates["event"][best]) == list(range(5000))
    assert np.mean(best < 5000) > 0.995


def test_demo_saves_its_figure(tmp_path):
    assert "5000 of 5000" in run("bhabha_calibration.py", "--events", "5000", cwd=tmp_path)
    assert (tmp_path / "bhabha_calibration.png").stat().st_size > 10_000


def test_demo_takes_a_csv(reference, tmp_path):
    output = run("bhabha_calibration.py", reference / "kinfit/bhabha_input.csv", cwd=tmp_path)
    assert "mean chi2 3.09" in output


def test_real_psi2s_pairs_are_the_flat_part(reference, tmp_path):
    path = reference / "real/cms_psi2s_mumu_2011.csv"
    result = psi2s.fit_pairs(path)
    _, counts, continuum = psi2s.confidence_levels(result)
    peak = (counts - continuum)[1:]
    assert result.valid.all() and counts[0] > 5 * counts[1]
    assert stats.chi2.sf(np.sum((peak - peak.mean()) ** 2 / counts[1:]), 8) > 0.01
    assert 10 * peak.mean() == pytest.approx(1373, rel=0.15)  # the yield of RooFit's mass fit
    assert "4106 of 4106" in run("psi2s_mass_constraint.py", path, cwd=tmp_path)
