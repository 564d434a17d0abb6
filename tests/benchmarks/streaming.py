"""Bhabha events from Parquet to Parquet through `fitwright fit`, here and on two Dask workers.

python -m tests.benchmarks.streaming FOLDER [--files 10]

FOLDER takes a million events for each file (0.35 GB) and the output (as much again, twice).
"""

import argparse
import os
import pickle
import sys
import time
from pathlib import Path

import numpy as np

import fitwright as fw
from examples.bhabha_calibration import bhabha_fitter, simulate
from fitwright.data import column_chunks, column_names

MODEL = "from examples.bhabha_calibration import bhabha_fitter\nmodel = bhabha_fitter()\n"


def command(folder, files, *options):
    """Seconds and peak memory in MB of the whole process."""
    words = [
        "-m",
        "fitwright.cli",
        "fit",
        folder / "model.py",
        *files,
        "-o",
        folder / "out.parquet",
    ]
    start = time.perf_counter()
    child = os.posix_spawn(sys.executable, [sys.executable, *map(str, words), *options], os.environ)
    _, status, usage = os.wait4(child, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def shares(folder, file):
    """Of one file on one thread: reading, fitting and writing; and the bytes that a task moves."""
    fitter = bhabha_fitter()
    reading = seconds(lambda: sum(1 for _ in column_chunks(file, column_names(file), 1 << 16)))
    table = fw.read_table(file)
    result = fitter.fit_each(table, keep="event", threads=1)
    fitting = seconds(lambda: sum(1 for _ in fitter.fit_chunks(table, threads=1)))
    writing = seconds(lambda: fw.write_table(folder / "out.parquet", result.to_table()))
    print(f"per million events: read {reading:.2f} s, fit {fitting:.2f} s, write {writing:.2f} s")
    print(f"input and output are {(reading + writing) / (reading + fitting + writing):.0%} of that")
    sent, returned = len(pickle.dumps(fitter._each({}))), len(pickle.dumps(result))
    print(f"a task sends {sent / 1e3:.0f} kB, and gets {returned // len(result)} bytes an event")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--files", type=int, default=10)
    options = parser.parse_args()
    folder = options.folder.resolve()
    folder.mkdir(exist_ok=True)
    (folder / "model.py").write_text(MODEL)
    files = [folder / f"events{k}.parquet" for k in range(options.files)]
    for seed, file in enumerate(files):
        if not file.exists():
            rng = np.random.default_rng(seed)
            fw.write_table(file, (simulate(100_000, rng) for _ in range(10)))

    for count in (2, len(files) // 2, len(files)):
        local, peak = command(folder, files[:count])
        print(f"{count}e6 events: {local:.1f} s, {local / count:.2f} s a million, {peak:.0f} MB")

    from distributed import LocalCluster

    for workers in (1, 2):
        settings = {
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
            "threads_per_worker": 1,
        }
        with LocalCluster(n_workers=workers, **settings) as cluster:
            remote, peak = command(folder, files, "--scheduler", cluster.scheduler_address)
        print(f"Dask, {workers} workers: {remote:.1f} s, {peak:.0f} MB in the client")
    shares(folder, files[0])


if __name__ == "__main__":
    main()
