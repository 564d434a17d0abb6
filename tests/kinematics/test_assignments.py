"""Combinatorics, against a loop over every permutation."""

import math
from itertools import permutations

import awkward as ak
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import vector

import fitwright as fw
from fitwright import kinematics as kin
from fitwright.fitting import _assignments

COUNTS = [4, 0, 5, 3, 6, 4, 2]


def jets(counts=COUNTS):
    rng = np.random.default_rng(5)
    columns = {f"jet_{axis}": [rng.normal(0, 30, n) for n in counts] for axis in ("px", "py", "pz")}
    return columns | {"sig_jet_px": [rng.uniform(2, 5, n) for n in counts]}


def particles(names):
    return [kin.Particle(name, "px py pz", sigma={"py": 3.0, "pz": 3.0}) for name in names]


def balance(a, b, c, d):
    """Linear, so that its chi2 has a closed form. It is symmetric in a, b and in c, d."""
    return kin.Conservation(a + b, 2 * (c + d), components="px")


def closed_form(data, event, order):
    px, sigma = (data[name][event][list(order)] for name in ("jet_px", "sig_jet_px"))
    weights = np.array([1, 1, -2, -2])
    return (weights @ px) ** 2 / (weights**2 @ sigma**2)


def fit(data, symmetric=True, **options):
    a, b, c, d = four = particles("abcd")
    options = {"roles": {"jet": four}, "symmetric": [(a, b), (c, d)] * symmetric} | options
    return fw.fit_assignments(balance(*four), data=data, **options)


def indices(result):
    return np.transpose([result.columns[f"index_{name}"] for name in "abcd"])


def test_the_best_is_the_lowest_of_all_permutations():
    data = jets() | {"event": np.arange(7) + 2**60}
    result = fit(data, keep="event", derived={"half": fw.Observable("a_px") / 2})
    assert (result.columns["event"] == data["event"]).all()
    for event, (count, order) in enumerate(zip(COUNTS, indices(result), strict=True)):
        assert result.columns["candidates"][event] == math.perm(count, 4) // 4
        if count < 4:
            assert result.status[event] == fw.Status.NO_CANDIDATE
            assert (order == -1).all()
            assert not result[event].valid
            continue
        lowest = min(closed_form(data, event, p) for p in permutations(range(count), 4))
        assert result.chi2[event] == pytest.approx(lowest)
        assert closed_form(data, event, order) == pytest.approx(lowest)
        assert result.values["half"][event] == data["jet_px"][event][order[0]] / 2
    assert "3 NO_CANDIDATE" in result.summary()


def test_all_assignments_come_ranked_and_each_once():
    data = jets([5])
    once, every = (fit(data, symmetric, best=None) for symmetric in (True, False))
    assert (len(once), len(every)) == (30, 120)
    assert every.chi2 == pytest.approx(np.repeat(once.chi2, 4))
    assert (np.diff(once.chi2) > 0).all()
    assert (fit(data, best=3).chi2 == once.chi2[:3]).all()


def test_groups_that_may_be_exchanged():
    a, b, c, d = four = particles("abcd")
    result = fw.fit_assignments(
        kin.Conservation(a + b, c + d, components="px"),
        data=jets([4, 6]),
        roles={"jet": four},
        symmetric=[(a, b), ((a, b), (c, d))],
        best=None,
        backend="numpy",
    )
    assert np.bincount(result.columns["row"]).tolist() == [3, 45]
    pairings = {frozenset([frozenset(r[:2]), frozenset(r[2:])]) for r in indices(result)[3:]}
    assert len(pairings) == 45


def test_a_requirement_need_not_be_symmetric():
    data = jets([5, 4]) | {"jet_tag": [[0, 0, 0, 1, 0], [0, 0, 0, 0]]}
    result = fit(data, require=fw.Observable("a_tag") > 0, best=None)
    assert result.columns["row"].tolist() == [0] * 12 + [1]
    assert (indices(result)[:12, 0] == 3).all()
    assert result.status[12] == fw.Status.NO_CANDIDATE


def test_several_collections_and_a_requirement_on_the_measured_values():
    a, b, mu = particles(["a", "b", "mu"])
    data = jets([3, 3]) | {name.replace("jet", "muon"): x for name, x in jets([2, 0]).items()}
    options = {"roles": {"jet": [a, b], "muon": [mu]}, "best": None, "backend": "numpy"}
    term = kin.Conservation([a, b, mu], components="px")
    assert fw.fit_assignments(term, data=data, **options).columns["candidates"][
        [0, -1]
    ].tolist() == [12, 0]
    few = fw.fit_assignments(term, data=data, leading={"muon": 1}, require=a.px > b.px, **options)
    assert few.valid.sum() == 3


def test_leading_objects_and_failed_candidates():
    data = jets([6])
    assert indices(fit(data, leading=4, best=None)).max() == 3
    data["jet_px"][0][5] = np.nan
    result = fit(data, best=None)
    assert (result.columns["candidates"][0], result.columns["failed"][0]) == (90, 60)
    assert result.valid.tolist() == [True] * 30 + [False] * 60


CONTAINERS = {
    "awkward": lambda data: ak.Array(data),
    "arrow": pa.table,
    "pandas": pd.DataFrame,
    "polars": lambda data: pl.DataFrame({k: [x.tolist() for x in v] for k, v in data.items()}),
    "vector": lambda data: {
        "jet": vector.zip({k.replace("jet_", ""): ak.Array(v) for k, v in data.items()})
    },
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_any_kind_of_table(container):
    expected = fit(jets())
    result = fit(CONTAINERS[container](jets()))
    np.testing.assert_array_equal(result.chi2, expected.chi2)
    np.testing.assert_array_equal(indices(result), indices(expected))


def test_rectangular_and_empty_tables():
    data = jets([5, 5])
    assert (fit({k: np.array(v) for k, v in data.items()}).chi2 == fit(data).chi2).all()
    assert len(fit(jets([]))) == 0
    assert (fit(jets([0, 0])).status == fw.Status.NO_CANDIDATE).all()


def test_groups_of_events_do_not_change_the_result(monkeypatch):
    whole = fit(jets(), best=2).to_table()
    monkeypatch.setattr(_assignments, "_FITS_AT_ONCE", 7)
    np.testing.assert_equal(fit(jets(), best=2, threads=2).to_table(), whole)


def test_trying_both_roots_changes_no_input(tmp_path):
    lepton = kin.Particle("l", "px py pz", [30, 0, 10], sigma=1.0)
    nu = kin.MissingMomentum("nu", values=[-20, 9], sigma=5.0, partner=lepton, parent_mass=80.4)
    terms = [kin.Mass(lepton + nu, 80.4), fw.Measurement(nu.pz, fw.Observable("z"), sigma=50.0)]
    fw.write_table(tmp_path / "z.csv", [{"z": np.array([-60.0, 120.0])}])
    both = fw.fit_assignments(terms, data=tmp_path / "z.csv", backend="numpy")
    assert np.sign(both.values["nu_pz"]).tolist() == [-1, 1]
    one = fw.fit_each(terms, data=tmp_path / "z.csv", backend="numpy")
    assert (one.values["nu_pz"] < 0).all()


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"jet_py": [[1.0]] * 7}, {}, "differ in length in row 0"),
        ({"jet_py": [[1.0]]}, {}, "differ in their number of events"),
        ({"jet_py": np.zeros(7)}, {}, "a list of numbers for each event"),
        ({}, {"require": fw.Observable("a_btag") > 0}, "no column named 'jet_btag'"),
        ({}, {"roles": {"jet": list("abcde")}}, "no column of 'e'"),
        ({}, {"roles": {"jet": list("aabcd")}}, "particles of its own"),
        ({}, {"roles": list("abcd")}, "roles maps"),
        ({}, {"leading": 0}, "leading must be"),
        ({}, {"leading": {"muon": 2}}, "'muon'"),
        ({}, {"best": 0}, "best must be"),
        ({"row": np.zeros(7)}, {"keep": "row"}, "of its own"),
        ({}, {"tolerence": 1e-3}, "did you mean 'tolerance'"),
        (jets([4, 60]), {}, "leading="),
    ],
)
def test_bad_input_is_refused(changes, options, message):
    with pytest.raises(fw.FitwrightError, match=message):
        fit(jets() | changes, **options)


@pytest.mark.parametrize("symmetric", [["a", "b"], [("a", "a")], [("a", ("b", "c"))], [("a", "x")]])
def test_bad_symmetries_are_refused(symmetric):
    four = particles("abcd")
    with pytest.raises(fw.FitwrightError, match=r"symmetric|no role named 'x'"):
        fw.fit_assignments(balance(*four), data=jets(), roles={"jet": four}, symmetric=symmetric)
