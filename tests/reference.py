"""Where tests and benchmarks find the repository and the reference data."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("FITWRIGHT_REFERENCE", ROOT.parent / "shared/reference")).resolve()
