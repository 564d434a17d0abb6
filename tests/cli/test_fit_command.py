import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import fitwright as fw
from fitwright.cli import main
from fitwright.fitting import Fitter

EACH = """
import fitwright as fw
a, b = (fw.Variable(name, fw.Observable(name), sigma=1.0) for name in "ab")
model = [fw.Constraint(a + b, 10.0)]
options = {"derived": {"gap": a - b}}
"""
ONCE = """
import fitwright as fw
def model(data):
    return fw.LeastSquares(fw.Observable("b"), fw.Variable("mean", 0.0), data, sigma=1.0)
"""


@pytest.fixture
def events(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "each.py").write_text(EACH)
    rng = np.random.default_rng(1)
    for k, size in enumerate([40, 0, 25, 30]):
        columns = {
            "Event": 2**60 + 100 * k + np.arange(size),
            "a": rng.random(size),
            "b": rng.random(size),
        }
        fw.write_table(f"in{k}.parquet", columns)
    return fw.read_table("in*.parquet")


def assert_complete(output, events, total=10):
    table = fw.read_table(output)
    np.testing.assert_array_equal(table["Event"], events["Event"])
    np.testing.assert_allclose(table["chi2"], (events["a"] + events["b"] - total) ** 2 / 2)
    np.testing.assert_allclose(table["fit_gap"], events["a"] - events["b"])


def interrupt_at_last_file(monkeypatch, arguments):
    """Returns the list that later calls add their files to."""
    seen, original = [], Fitter.fit_chunks

    def fit_chunks(self, file, **options):
        seen.append(file)
        if len(seen) == 4 and "armed" not in seen:
            raise KeyboardInterrupt
        return original(self, file, **options)

    monkeypatch.setattr(Fitter, "fit_chunks", fit_chunks)
    assert main(arguments) == 130
    seen[:] = ["armed"]
    return seen


@pytest.mark.parametrize("output", ["out.parquet", "out.root", "out.csv"])
def test_each_event_with_its_identifier(events, output, capsys, tmp_path):
    assert main(["fit", "each.py", "in*.parquet", "-o", output]) == 0
    assert_complete(output, events)
    assert capsys.readouterr().out == "95 of 95 events valid\n"
    assert [path.name for path in tmp_path.glob("out*")] == [output]


def test_an_interrupted_run_resumes(events, monkeypatch, tmp_path):
    arguments = ["fit", "each.py", "in*.parquet", "-o", "out.parquet"]
    seen = interrupt_at_last_file(monkeypatch, arguments)
    assert not (tmp_path / "out.parquet").exists()
    assert main(arguments) == 0
    assert seen == ["armed", "in3.parquet"]
    assert_complete("out.parquet", events)


def test_a_changed_model_does_not_resume(events, monkeypatch, tmp_path):
    arguments = ["fit", "each.py", "in*.parquet", "-o", "out.parquet"]
    interrupt_at_last_file(monkeypatch, arguments)
    (tmp_path / "each.py").write_text(EACH.replace("10.0", "12.0"))
    assert main(arguments) == 0
    assert_complete("out.parquet", events, total=12)


def test_one_fit_over_all_files(events, tmp_path):
    (tmp_path / "once.py").write_text(ONCE)
    assert main(["fit", "once.py", "in*.parquet", "-o", "mean.fit"]) == 0
    assert fw.load("mean.fit").values["mean"] == pytest.approx(events["b"].mean())


@pytest.mark.parametrize(
    ("source", "output", "message"),
    [
        (EACH, "nowhere/out.parquet", "cannot write nowhere"),
        (ONCE, "nowhere/out.fit", "cannot write nowhere"),
        (EACH, "out.fit", ".parquet"),
        (ONCE, "out.parquet", "fitted once"),
        (EACH, "in0.parquet", "also an input"),
        ("x = 1", "out.parquet", "must define `model`"),
        ("x = 1\nmodel = y", "out.parquet", "model.py, line 2: NameError"),
    ],
)
def test_mistakes(events, tmp_path, capsys, source, output, message):
    (tmp_path / "model.py").write_text(source)
    assert main(["fit", "model.py", "in0.parquet", "-o", output]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_leaves_no_output(events, tmp_path, sent):
    fw.write_table("long.parquet", {"a": np.ones(200_000), "b": np.ones(200_000)})
    command = [sys.executable, "-m", "fitwright.cli", "fit", "each.py", "long.parquet"]
    with subprocess.Popen(
        [*command, "-o", "out.parquet", "--minimiser", "minuit"],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while process.poll() is None and not list(tmp_path.glob(".fitwright-*")):
            time.sleep(0.05)
        process.send_signal(sent)
        assert process.wait(60) == 128 + sent
    assert not [*tmp_path.glob("out*"), *tmp_path.glob(".fitwright-*")]


@pytest.mark.parametrize(
    ("line", "output", "message"),
    [
        ("fw.Variable('c', 1, sigma=-1)", "out.csv", "each.py, line 6: the sigma of 'c'"),
        ("options = 5", "out.csv", "each.py: `options` must be a dict"),
        ("", "out.fit", "make `model` a function"),
    ],
)
def test_a_fault_in_the_model_file_is_explained(events, tmp_path, capsys, line, output, message):
    (tmp_path / "each.py").write_text(EACH + line)
    assert main(["fit", "each.py", "in0.parquet", "-o", output]) == 2
    assert message in capsys.readouterr().err


def test_the_model_file_may_ask_for_a_progress_bar(events, tmp_path, capsys):
    (tmp_path / "each.py").write_text(EACH + "options['progress'] = True")
    assert main(["fit", "each.py", "in0.parquet", "-o", "out.parquet"]) == 0
    assert "events/s" in capsys.readouterr().err
