import re

import numpy as np
import pytest
from matplotlib import pyplot

import fitwright as fw
import fitwright_gof as gof
from examples import omega_decay as omega
from tests.gof.models import fitted


@pytest.fixture(scope="module")
def fit():
    yield fitted(omega.decay_pdf("rho_1-1"), omega.signal(np.random.default_rng(1), 3000))
    pyplot.close("all")


def test_plots_show_the_residuals_of_a_saved_test(fit, tmp_path):
    fw.goodness_of_fit(*fit, toys=3, seed=1).save(tmp_path / "test.fit")
    test = fw.load(tmp_path / "test.fit")
    ax = gof.plot_residuals(test)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("cos_theta", "phi")
    np.testing.assert_array_equal(ax.collections[0].get_array(), test.residuals)
    own = pyplot.subplots()[1]
    assert gof.plot_residuals(test, omega.phi, ax=own) is own
    np.testing.assert_array_equal(own.lines[-1].get_xdata(), fit[1].data["phi"])
    assert gof.plot_residuals(test, np.arange(3000)).lines[-1].get_xdata()[-1] == 2999
    assert gof.plot_toys(test).lines[0].get_xdata()[0] == test.statistic


def test_bins_are_drawn_as_a_grid(fit):
    test = fw.goodness_of_fit(*fit, "pearson", bins={"cos_theta": 3, "phi": 4})
    drawn = gof.plot_residuals(test).collections[0].get_array()
    np.testing.assert_allclose(drawn.T.ravel(), test.residuals)
    with pytest.raises(fw.DataError, match="no pseudo-experiments"):
        gof.plot_toys(test)


@pytest.mark.filterwarnings("error::fitwright.FitWarning")
def test_the_example_reproduces_the_paper(capsys):
    omega.main(["--toys", "1"])
    text = capsys.readouterr().out
    for name, truth in omega.TRUTH.items():
        found = re.findall(rf"^  {name} +(\S+) \+/- (\S+)", text, re.MULTILINE)
        assert len(found) == 3 and all(abs(float(x) - truth) < 3 * float(e) for x, e in found)
    scores = [float(x) for x in re.findall(r"chi2/ndf.*?  +(\d\.\d+)", text)]
    assert scores == pytest.approx([0.965, 1.57, 6.1, 0.965, 0.965, 0.85], rel=0.25)
