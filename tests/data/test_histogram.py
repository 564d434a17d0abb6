import dataclasses
import pickle

import boost_histogram as bh
import numpy as np
import pytest
import uproot

from fitwright.data import Histogram, as_histogram
from fitwright.errors import DataError, FitWarning

POINTS = np.random.default_rng(2).uniform(-0.2, 1.2, (200, 3))
EDGES = [np.array([0, 0.25, 1]), np.array([0, 0.25, 0.5, 1]), np.linspace(0, 1, 5)]


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("weighted", [False, True])
def test_every_library_gives_the_same_histogram(tmp_path, axes, weighted):
    points, edges = POINTS[:, :axes], EDGES[:axes]
    counts, _ = np.histogramdd(points, edges)
    expected = Histogram(edges, 2 * counts, 4 * counts) if weighted else Histogram(edges, counts)
    storage = bh.storage.Weight() if weighted else bh.storage.Double()
    boost = bh.Histogram(*map(bh.axis.Variable, edges), storage=storage)
    boost.fill(*points.T, weight=2.0 if weighted else None)
    for name in ("a.root", "b.root"):
        with uproot.recreate(tmp_path / name) as file:
            file["h"] = boost
    with uproot.open(tmp_path / "a.root") as file:
        for data in (boost, file["h"], f"{tmp_path}/a.root:h", tmp_path / "a.root", expected):
            assert as_histogram(data) == expected
    summed = Histogram(edges, 2 * expected.counts, 8 * counts if weighted else None)
    assert as_histogram(f"{tmp_path}/*.root:h") == summed != expected


def test_numpy_tuples():
    x, y, _ = POINTS.T
    one = as_histogram(np.histogram(x, EDGES[0]))
    assert one.counts.tolist() == [np.sum((x >= 0) & (x < 0.25)), np.sum((x >= 0.25) & (x <= 1))]
    assert (one.variances, one.axis_names, one.edges[0].tolist()) == (None, (None,), [0, 0.25, 1])
    two = as_histogram(np.histogram2d(x, y, EDGES[:2]))
    assert two == as_histogram(np.histogramdd((x, y), EDGES[:2]))
    assert two.counts.shape == (2, 3)


def test_axis_names_and_integer_axes():
    axis = bh.axis.Integer(2, 5)
    axis.name = "n"
    histogram = as_histogram(bh.Histogram(axis).fill([2, 4, 4]))
    assert histogram == Histogram([2, 3, 4, 5], [1, 0, 2], axis_names=("n",))


def test_a_histogram_is_frozen_and_pickles():
    counts = np.ones(2)
    histogram = Histogram(EDGES[0], counts)
    counts[0] = 7
    copy = pickle.loads(pickle.dumps(histogram))
    assert copy == Histogram(EDGES[0], [1, 1])
    assert not copy.counts.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        histogram.counts = counts


def regular(storage):
    return bh.Histogram(bh.axis.Regular(2, 0, 1), storage=storage)


def test_lost_variances_are_not_passed_over():
    with pytest.raises(DataError, match="did not keep its variances"):
        as_histogram(regular(bh.storage.Double()).fill([0.1], weight=0.5))
    with pytest.warns(FitWarning, match="did not keep its variances"):
        as_histogram(regular(bh.storage.Double()).fill([0.1], weight=2))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (([1, 2], [0, 1]), r"make \(1,\) bins"),
        (([1, 2], [0, 2, 1]), "rising"),
        (([1, np.nan], [0, 1, 2]), r"nan in bin \[1\]"),
        ((np.ma.masked_array([1, 2], [True, False]), [0, 1, 2]), r"nan in bin \[0\]"),
        (([1, 2], 3), "edges"),
        (([1, 2],), "must be"),
        ((np.broadcast_to(0.0, (20_000, 20_000)), [0, 1]), "the limit is"),
        (regular(bh.storage.Mean()), "profile"),
        (bh.Histogram(bh.axis.StrCategory(["a"])), "categories"),
        (bh.Histogram(bh.axis.IntCategory([1, 2])), "categories"),
    ],
)
def test_bad_histograms(data, message):
    with pytest.raises(DataError, match=message):
        as_histogram(data)


def test_files_with_other_bins_are_not_summed(tmp_path):
    for name, top in {"a.root": 1, "b.root": 2}.items():
        with uproot.recreate(tmp_path / name) as file:
            file["h"] = np.histogram([0.5], 2, (0, top))
    with pytest.raises(DataError, match=r"b\.root is not a histogram with the bins of"):
        as_histogram(tmp_path / "*.root")
