"""Plugins found through entry points, by a new process with a folder of its own on its path."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "fitwright-scipy"
FIT = """
import json, fitwright as fw, fitwright.registry
a, b = fw.Variable("a", 20.0, sigma=2.0), fw.Variable("b", 195.0, sigma=2.0)
r = fw.fit(fw.Constraint(b - a, 180.0), minimiser="slsqp", minos=True)
numbers = [r.values[a], r.errors[a], r.correlation(a, b), r.pulls[a], *r.minos[a]]
print(json.dumps([r.valid, numbers, fw.fit(a).provenance["minimiser"]]))
"""


def python(*arguments, path=(), cwd=None):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The example's source, and the folder that pip built and installed it into."""
    folder = tmp_path_factory.mktemp("plugin")
    source, site = shutil.copytree(EXAMPLE, folder / "source"), folder / "site"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
    python(
        "-m", "pip", "install", "--disable-pip-version-check", *offline, "--target", site, source
    )
    return source, site


def test_the_example_passes_its_conformance_tests(installed):
    source, site = installed
    arguments = ["-m", "pytest", "-q", "-W", "error"]
    summary = python(*arguments, path=[site], cwd=source / "tests").stdout.splitlines()[-1]
    assert int(summary.split()[0]) > 60 and "passed, 3 skipped" in summary


def test_the_example_is_listed_and_fits_beside_broken_plugins(installed, tmp_path):
    hook = "import fitwright as fw\n@fw.hookimpl\ndef fitwright_minimisers(): return "
    broken = {
        "absent": ("import no_such_module", "No module named 'no_such_module'"),
        "exits": ("raise SystemExit(1)", "SystemExit"),
        "future": ("FITWRIGHT_INTERFACE = 99", "interface version 99"),
        "nonsense": (hook + "[42]", "returned 42"),
        "a_clash": ("import fitwright_minuit as m\n" + hook + "[m.Minuit()]", "offered by minuit"),
        "lagrange": (hook + "[]", "already registered"),
    }
    record = tmp_path / "broken-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1.0\n")
    points = "".join(f"{name} = broken_{name}\n" for name in broken)
    (record / "entry_points.txt").write_text(f"[fitwright]\n{points}")
    for name, (code, _) in broken.items():
        (tmp_path / f"broken_{name}.py").write_text(code)
    path = [tmp_path, installed[1]]

    listing = python("-c", "from fitwright.cli import main; main(['plugins'])", path=path).stdout
    assert "\nscipy\n  minimiser slsqp" in listing
    fit = python("-c", FIT, path=path)
    for name, (_, cause) in broken.items():
        for text in (listing, fit.stderr):
            assert any(f"plugin {name!r}" in line and cause in line for line in text.splitlines())
    valid, numbers, default = json.loads(fit.stdout)
    assert valid and default == "lagrange"
    error = 2**0.5
    assert numbers == pytest.approx([17.5, error, 1, 2.5 / error, -error, error], abs=1e-4)
