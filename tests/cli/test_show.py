import json
import subprocess
import sys

import pytest

from fitwright.results import FitResult
from tests.results.samples import full_fit, version_1_results


def test_compact_verbose_and_filtered(run):
    assert run("show", "one.fit") == (0, f"{full_fit()}\n", "")
    assert "slope" in run("show", "-v", "one.fit").out
    filtered = run("show", "one.fit", "-f", "m*").out
    assert "mean" in filtered and "1234.5" not in filtered
    assert run("show", "one.fit", "-f", "maen").refused("did you mean 'mean'")


def test_listing_and_choosing(run):
    listing = run("show", "many.fit").out.splitlines()
    assert [line.split()[0] for line in listing] == list(version_1_results())
    assert run("show", "many.fit", "events") == run("show", "many.fit:events")
    assert json.loads(run("show", "one.fit", "--list", "--json").out)[0]["type"] == "FitResult"
    assert run("show", "many.fit", "-v").out.count("\n== ") == len(listing) - 1
    assert run("show", "many.fit", "evnts").refused("did you mean 'events'")


def test_json(run):
    assert run("show", "one.fit", "--json").out == full_fit().to_json()
    assert json.loads(run("show", "one.fit", "--json", "-f", "N").out)["covariance"] == [[1600]]
    assert list(json.loads(run("show", "many.fit", "--json").out)) == list(version_1_results())


def test_correlations(run):
    assert run("show", "one.fit", "-c", "mean", "N").out == "-0.100000\n"
    row = json.loads(run("show", "one.fit", "--json", "-c", "N").out)
    assert row == pytest.approx({"width": 0.5, "mean": -0.1, "N": 1})
    matrix = run("show", "one.fit", "-c", "N", "mean", "width").out.splitlines()
    assert matrix[1].split() == ["N", "1.000", "-0.100", "0.500"]
    assert len(run("show", "one.fit", "--strongest", 2).out.splitlines()) == 2
    assert run("show", "many.fit:events", "-c", "x").refused("BatchResult")
    assert run("show", "one.fit", "-v", "-c", "N").refused("-v")


def test_a_root_file(run, reference):
    path = reference / "roofit" / "fit_results.root"
    assert len(run("show", path).out.splitlines()) == 5
    assert "3.004 +/- 0.220  -0.206 +0.236" in run("show", f"{path}:fit_01_gaussian").out


def test_a_millepede_res(run, reference):
    path = reference / "millepede" / "diagonalization" / "expected.res"
    label, value, _, _, error, *_ = path.read_text().splitlines()[1].split()
    record = json.loads(run("show", path, "--json", "-f", label).out)
    assert (record["values"], record["errors"]) == ({label: float(value)}, {label: float(error)})


def test_show_imports_nothing_heavy_and_survives_an_ascii_terminal(run, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    heavy = {"scipy", "matplotlib", "uproot", "pyarrow", "llvmlite", "numba", "fitwright_lagrange"}
    code = (
        "import sys; from fitwright.cli import main; status = main(['show', '-v', 'many.fit']); "
        f"sys.exit(status or sorted({heavy} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "") and r"\u0393" in done.stdout


def test_a_closed_pipe_ends_quietly(run):
    FitResult(status=0, names=map(str, range(20_000)), values=range(20_000)).save("long.fit")
    command = [sys.executable, "-m", "fitwright.cli", "show", "--all", "long.fit"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
