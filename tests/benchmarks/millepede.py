"""`fitwright pede` against Millepede-II's `pede`: whole processes, on two threads each.

    python -m tests.benchmarks.millepede --pede PATH [--rows small sparse dense huge] [--folder DIR]

pede needs minutes for the rows `dense` and `huge`, and a build with LAPACK for `dense`.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from tests.millepede.tracker import Tracker


class Row(NamedTuple):
    tracker: Tracker
    tracks: int
    theirs: str
    ours: str
    target: str


ROWS = {
    "small": Row(Tracker(4, 5), 100_000, "inversion 1 0.01", "inversion 1 0.01", "no slower"),
    "sparse": Row(
        Tracker(14, 15), 300_000, "sparseMINRES 6 0.8", "sparseMINRES 6 0.8", "5 times faster"
    ),
    "dense": Row(
        Tracker(14, 15),
        300_000,
        "fullLAPACK 1 0.01",
        "inversion 1 0.01",
        "8 times faster, with all errors",
    ),
    "huge": Row(
        Tracker(46, 45),
        1_000_000,
        "sparseMINRES 1 0.01",
        "sparseMINRES 6 0.8",
        "converged, in half the CPU time, under 1.5 GB",
    ),
}
FITWRIGHT = [str(Path(sys.executable).with_name("fitwright")), "pede"]


class Run(NamedTuple):
    wall: float
    cpu: float
    gigabytes: float
    chi2: float

    def __str__(self):
        times = f"{self.wall:7.2f} s {self.cpu:7.2f} CPU s"
        return f"{times} {self.gigabytes:5.2f} GB  chi2 {self.chi2:.3f}"


def problem(root, tracker, tracks):
    """The folder of a problem, which is written only if it is not there yet."""
    folder = root / f"{tracker.labels.size}-parameters-{tracks}-tracks"
    if not (folder / "constraints.txt").exists():
        folder.mkdir(parents=True, exist_ok=True)
        tracker.write(folder, tracks)
    return folder


def run(command, folder, method, **variables):
    (folder / "steer.txt").write_text(
        f"0.bin\nconstraints.txt\nmethod {method}\nthreads 2 2\nend\n"
    )
    for old in folder.glob("millepede.*"):
        old.unlink()
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"} | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    begin = time.perf_counter()
    process = subprocess.Popen(
        [*command, "steer.txt"], cwd=folder, env=environment, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    wall, process.returncode = time.perf_counter() - begin, os.waitstatus_to_exitcode(status)
    found = re.search(r"Sum\(Ndf\) =\s*(\S+)", (folder / "millepede.log").read_text())
    if process.returncode or not found:
        sys.exit(f"{command[0]} failed in {folder}: {(folder / 'millepede.end').read_text()}")
    return Run(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9, float(found[1]))


def compare(name, row, root, pede):
    print(
        f"{name}: {row.tracker.labels.size} parameters, {row.tracks} tracks; target: {row.target}"
    )
    folder, repeats = problem(root, row.tracker, row.tracks), 3 if name == "small" else 1
    ours = min(run(FITWRIGHT, folder, row.ours) for _ in range(repeats))
    print(f"  fitwright {row.ours:20}{ours}", flush=True)
    if pede:
        theirs = min(run([pede], folder, row.theirs) for _ in range(repeats))
        print(f"  pede      {row.theirs:20}{theirs}")
        print(
            f"  pede takes {theirs.wall / ours.wall:.1f} times as long and "
            f"{theirs.cpu / ours.cpu:.1f} times the CPU, and ends "
            f"{theirs.chi2 - ours.chi2:.3f} higher in chi2"
        )


def first_run(root):
    folder = problem(root, Tracker(3, 3), 5000)
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (run(FITWRIGHT, folder, "sparseMINRES", NUMBA_CACHE_DIR=cache) for _ in "12")
    print(f"compile: the first run takes {cold.wall - warm.wall:.1f} s longer")


def memory(root):
    tracker = ROWS["small"].tracker
    for tracks in (100_000, 1_000_000):
        measured = run(FITWRIGHT, problem(root, tracker, tracks), "inversion")
        print(f"memory: {tracks:8d} tracks{measured}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pede", type=Path, help="the binary; without it only fitwright runs")
    choices = [*ROWS, "compile", "memory"]
    parser.add_argument(
        "--rows", nargs="+", choices=choices, default=["small", "sparse", "compile"]
    )
    parser.add_argument("--folder", type=Path, help="where problems are kept for later runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = arguments.folder or Path(scratch)
        run(FITWRIGHT, problem(root, Tracker(3, 3), 5000), "sparseMINRES")  # fills the caches
        for name in arguments.rows:
            if name in ROWS:
                compare(name, ROWS[name], root, arguments.pede and arguments.pede.resolve())
            else:
                {"compile": first_run, "memory": memory}[name](root)


if __name__ == "__main__":
    main()
