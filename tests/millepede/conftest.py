import pytest

from tests.millepede import brute_force


@pytest.fixture
def folder(tmp_path):
    """A folder with a small Mille file, a.bin."""
    brute_force.write(tmp_path / "a.bin", brute_force.random_tracks(1))
    return tmp_path
