import json
import runpy

import numpy as np
import pytest

from tests.reference import ROOT


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"]


def test_two_gaussians_and_argus_have_the_errors_of_the_lecture(capsys):
    result = example("two_gaussians_argus")()
    lecture = {
        "argpar": 7.11e-2,
        "g2frac": 5.1e-3,
        "mean1": 7.11e-3,
        "mean2": 6.27e-3,
        "sigma": 4e-3,
    }
    assert dict(result.errors) == pytest.approx(lecture, rel=0.05)
    assert all(abs(result.values[n] - result.initial[n]) < 3 * result.errors[n] for n in lecture)
    assert "Correlations of mean1" in capsys.readouterr().out


def test_dimuon_mass_simulates_without_a_file():
    result = example("dimuon_mass")([])
    assert result.valid
    assert abs(result.values["mean"] - 3.69) < 3 * result.errors["mean"]


@pytest.mark.parametrize(
    ("name", "chi2"), [("cms_psi2s_gaussian", 41.8), ("cms_z_voigtian", 198.7)]
)
def test_dimuon_mass_takes_the_cms_files(reference, capsys, name, chi2):
    case = json.loads((reference / "real" / f"{name}.json").read_text())
    result = example("dimuon_mass")([str(reference / "real" / case["data"]["file"])])
    for key, error in case["roofit"]["hesse_errors"].items():
        assert abs(result.values[key] - case["roofit"]["values"][key]) < 0.01 * error
    assert f"40 bins: {chi2} for 35" in capsys.readouterr().out


def test_a_radiative_tail_describes_the_z_far_better(reference):
    plain = json.loads((reference / "real/cms_z_voigtian.json").read_text())["roofit"]["min_nll"]
    result = example("dimuon_mass")([str(reference / "real/cms_z_mumu_2011.csv"), "--radiative"])
    assert result.valid
    assert result.nll < plain - 30


def test_constrained_likelihood_lies_on_the_sphere():
    free, constrained = example("constrained_likelihood")()
    assert free.valid
    assert constrained.valid
    point = np.asarray(constrained.values)
    assert point @ point == pytest.approx(1, abs=1e-9)
    assert np.allclose(constrained.covariance @ point, 0, atol=1e-10)
    assert (
        abs(constrained.values["D"] + np.sqrt(0.8)) < 3 * constrained.errors["D"] < free.errors["D"]
    )
