from typing import NamedTuple

import pytest

from fitwright.cli import main
from fitwright.results import save
from tests.results.samples import full_fit, version_1_results


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def refused(self, text=""):
        """Whether the command failed with one line that holds `text`."""
        one_line = self.err.startswith("fitwright: error: ") and self.err.count("\n") == 1
        return self.status == 2 and one_line and text in self.err


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds one.fit and many.fit."""
    monkeypatch.chdir(tmp_path)
    full_fit().save("one.fit")
    save("many.fit", version_1_results())

    def run(*words):
        return Outcome(main(list(map(str, words))), *capsys.readouterr())

    return run
