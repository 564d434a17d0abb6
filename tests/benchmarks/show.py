"""How soon `fitwright show` answers, beside a Python that only imports NumPy."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fitwright.results import FitResult
from tests.reference import REFERENCE


def seconds(*arguments):
    """The best of five runs, by the clock."""
    times = []
    for _ in range(5):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        times.append(time.perf_counter() - start)
    return min(times)


def saved(folder, size, with_covariance):
    path = Path(folder, f"{size}.fit")
    FitResult(
        status=0,
        names=[f"layer{k // 100}_module{k % 100}" for k in range(size)],
        values=np.linspace(0, 1, size),
        errors=np.ones(size),
        covariance=np.eye(size) if with_covariance else None,
    ).save(path)
    return path


def main():
    floor = seconds("-c", "import numpy")
    print(f"{'import numpy':<36}{floor:6.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        files = {
            "10 variables": saved(folder, 10, True),
            "4000 variables with a covariance": saved(folder, 4000, True),
            "100000 variables": saved(folder, 100_000, False),
            "RooFitResult": REFERENCE / "roofit" / "fit_results.root",
            "millepede.res": min(REFERENCE.glob("millepede/**/*.res"), default=None),
        }
        for label, path in files.items():
            if path is not None and path.exists():
                taken = seconds("-m", "fitwright.cli", "show", path)
                print(f"{label:<36}{taken:6.2f} s  {taken / floor:4.1f} times")


if __name__ == "__main__":
    main()
