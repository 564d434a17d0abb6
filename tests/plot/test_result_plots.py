import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

from fitwright import plot
from fitwright.errors import DataError, OptionError, UnknownNameError
from fitwright.results import Contour, Profile
from tests.results.samples import AWKWARD, awkward_fit, full_fit, small_batch, version_1_results


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def drawn_text(ax):
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    nodes = ElementTree.fromstring(svg.getvalue()).iter("{http://www.w3.org/2000/svg}text")
    return [(node.text or "").strip() for node in nodes]


def test_correlation_map(ax):
    assert plot.correlations(full_fit(), "N", "w*", ax=ax) is ax
    assert np.array_equal(ax.images[0].get_array(), [[1, 0.5], [0.5, 1]])
    assert ax.images[0].get_clim() == (-1, 1)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["N", "width"]


def test_a_plot_makes_its_own_axes():
    ax = plot.pulls(full_fit())
    assert [bar.get_width() for bar in ax.containers[0]] == [0.75, -1.5]
    pyplot.close(ax.figure)


def test_profile(ax):
    plot.profile(Profile("m", [3, 1, 2, 4], [0.2, 0.3, 0, np.nan], 2, 2), ax=ax)
    scan, parabola, failed = ax.lines[:3]
    np.testing.assert_array_equal(scan.get_ydata(), [0.3, 0, 0.2, np.nan])
    assert parabola.get_xydata()[-1].tolist() == [4, 1] and list(failed.get_xdata()) == [4]


def test_contour_and_its_ellipse(ax):
    result, names = full_fit(), ("N", "width")
    best = [result.values[name] for name in names]
    region = Contour(names, [[1200, 0.03], [1300, 0.03], [1250, 0.04]], 0.9, best)
    plot.contour(region, result, ax=ax)
    assert ax.lines[0].get_xdata().tolist() == [1200, 1300, 1250, 1200]
    offsets = ax.lines[-1].get_xydata() - best
    weight = np.linalg.inv(result.reduced_covariance(*names))
    assert np.sum(offsets @ weight * offsets, axis=1) == pytest.approx(stats.chi2.ppf(0.9, 2))
    with pytest.raises(OptionError, match="same two variables"):
        plot.contour([region, region.replace(names=("a", "b"))], ax=ax)


def test_pull_histogram_and_its_gaussian(ax):
    pulls = np.append(np.random.default_rng(1).normal(size=5000), [np.nan, 9.0])
    plot.pulls(pulls, bins=25, ax=ax)
    counts, edges, _ = ax.patches[0].get_data()
    assert counts.sum() == 5000 and "1 outside" in labels(ax)[0]
    assert np.trapezoid(*ax.lines[0].get_data()[::-1]) / np.diff(edges)[0] == pytest.approx(
        5001, 1e-4
    )


def test_confidence_levels_leave_out_failed_events(ax):
    plot.confidence_levels(small_batch(), bins=4, ax=ax)
    assert ax.patches[0].get_data().values.tolist() == [1, 1, 0, 0]
    assert ax.lines[0].get_ydata()[0] == 0.5


def test_goodness_of_fit_plots(ax):
    test = version_1_results()["test"]
    assert plot.pulls(test, ax=ax).patches[0].get_data().values.sum() == 2
    assert plot.confidence_levels(test, ax=ax).patches[1].get_data().values.sum() == 3


def test_bad_input(ax):
    with pytest.raises(UnknownNameError, match="no pull named 'y'"):
        plot.pulls(small_batch(), "y", ax=ax)
    with pytest.raises(DataError, match="between 0 and 1"):
        plot.confidence_levels([0.5, 2.0], ax=ax)
    with pytest.raises(OptionError, match="not a FitResult"):
        plot.confidence_levels(full_fit(), ax=ax)
    with pytest.raises(OptionError, match="bins"):
        plot.pulls([0.0], bins=0, ax=ax)


@pytest.mark.parametrize("draw", [plot.correlations, plot.pulls])
def test_names_stay_text_on_axes(ax, draw):
    assert set(drawn_text(draw(awkward_fit(), ax=ax))) >= set(AWKWARD[:-1])


def test_names_stay_text_in_legends(ax):
    names = AWKWARD[1:7]
    batch = small_batch().replace(pulls=dict.fromkeys(names, np.zeros(4)))
    assert {text.split(":")[0] for text in drawn_text(plot.pulls(batch, ax=ax))} >= set(names)
