import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.reference import REFERENCE

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference() -> Path:
    """The folder of peers' answers, which is not part of this repository."""
    if not REFERENCE.is_dir():
        reason = f"no reference data at {REFERENCE}; set FITWRIGHT_REFERENCE"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return REFERENCE
