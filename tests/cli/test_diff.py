import numpy as np
import pytest

from fitwright.results import FitResult, Status, save
from tests.results.samples import small_batch, version_1_results

BASE = FitResult(status=0, names="ab", values=[1.0, 5.0], errors=[0.5, 0.0], constants={"k": 2.0})


@pytest.fixture
def diff(run):
    def diff(first, second, *options):
        first.save("a.fit")
        second.save("b.fit")
        return run("diff", "a.fit", "b.fit", *options)

    return diff


def test_a_shift_is_in_units_of_the_first_error(diff):
    moved = BASE.replace(values=[2.0, 5.0], errors=[0.52, 0.0])
    status, out, _ = diff(BASE, moved)
    assert status == 1
    assert out.splitlines()[1].split() == ["a", "1", "2", "0.5", "+2.000", "+4.0%", "differs"]
    assert diff(BASE, moved, "--tolerance", 2.1, "-q") == (0, "", "")
    assert diff(BASE, moved, "-f", "b").status == 0
    assert diff(BASE, moved, "-f", "z").refused("no variable fits")


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({}, 0),
        ({"values": [1.04, 5.0 + 1e-13]}, 0),
        ({"values": [1.06, 5.0]}, 1),
        ({"values": [1.0, 5.001]}, 1),
        ({"values": [np.nan, 5.0]}, 1),
        ({"values": [np.inf, 5.0]}, 1),
        ({"errors": [0.6, 0.0]}, 1),
        ({"errors": [np.nan, np.nan]}, 0),
        ({"constants": {"k": 2.1}}, 1),
        ({"constants": {}}, 1),
        ({"names": "ac"}, 1),
        ({"status": Status.NOT_MINIMUM}, 1),
    ],
)
def test_exit_status(diff, change, status):
    changed = BASE.replace(**change)
    assert diff(BASE, changed).status == diff(changed, BASE).status == status


def test_results_without_errors(diff):
    first = BASE.replace(errors=None)
    second = first.replace(values=[1.001, 5.0])
    assert (diff(first, second).status, diff(first, second, "--absolute", 0.002).status) == (1, 0)


def test_batches_are_compared_event_by_event(diff):
    batch = small_batch()
    moved = batch.replace(values={**batch.values, "y": [2.1, np.nan, 0.0, 8.0]})
    status, out, _ = diff(batch, moved)
    assert status == 1 and out.splitlines()[1].split()[:5] == ["y", "6", "0", "3", "-2.000"]
    assert "4 events and B has 2" in diff(batch, batch[:2]).out
    assert diff(batch, BASE).status == 1


def test_files_are_compared_by_name(run):
    assert run("diff", "many.fit", "many.fit").status == 0
    assert run("diff", "one.fit", "many.fit:result").status == 0
    assert "Only B has the results failed" in run("diff", "one.fit", "many.fit").out
    results = version_1_results()
    save("other.fit", results | {"scan": results["scan"].replace(delta_chi2=[2, 0, np.nan])})
    assert run("diff", "many.fit", "other.fit").status == 1
    assert run("diff", "one.fit", "missing.fit").refused("missing.fit")
