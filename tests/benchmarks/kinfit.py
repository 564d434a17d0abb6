"""Kinematic fits beside SciPy's SLSQP, a batched NumPy solver and, if given, APLCON.

python -m tests.benchmarks.kinfit [--aplcon PROGRAM] [--memory]
"""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import optimize

import fitwright as fw
from fitwright.expression import ZERO, jacobian
from fitwright.native import Kernel
from tests.lagrange.kinfit_models import CASES, read_case
from tests.reference import REFERENCE

ORDER = {
    "bhabha": [f"{p}_p{a}" for p in ("bm", "bp", "em", "ep") for a in "xyz"]
    + ["g_theta", "g_phi", "g_E"],
    "ttbar": [f"{p}_{c}" for p in ("bh", "q1", "q2", "bl", "lep") for c in ("Et", "eta", "phi")]
    + ["nu_px", "nu_py", "nu_pz"],
}
FIRST_FIT = """
import time
start = time.perf_counter()
import fitwright as fw
fw.Variable
imported = time.perf_counter()
from tests.lagrange.kinfit_models import *
from tests.reference import REFERENCE
data = read_case(REFERENCE, "{case}")[0]
start, imported = time.perf_counter(), imported - start
fw.fit_each(*CASES["{case}"]()[0], data=data, threads=1)
print(imported, time.perf_counter() - start)
"""


def best_time(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def tiled(data, events):
    return {name: np.resize(data[name], events) for name in data.dtype.names}


def as_arrays(case, data):
    """Starts and covariances; the last variable is the unmeasured one."""
    names = ORDER[case]
    starts = np.column_stack([*(data[name] for name in names[:-1]), data[f"start_{names[-1]}"]])
    covariance = np.zeros((len(starts), len(names), len(names)))
    for i, a in enumerate(names):
        for j, b in enumerate(names):
            if (column := f"cov_{a}_{b.split('_')[1]}") in data.dtype.names and a[:2] == b[:2]:
                covariance[:, i, j] = covariance[:, j, i] = data[column]
        if f"sig_{a}" in data.dtype.names:
            covariance[:, i, i] = data[f"sig_{a}"] ** 2
    return starts, covariance


def linearisation(case, backend):
    """x -> the constraints and their exact Jacobian, for the peers."""
    fitter = fw.Fitter(*CASES[case]()[0])
    x = [fitter.variables[name] for name in ORDER[case]]
    rows = [t.expression - t.value for t in fitter.terms if isinstance(t, fw.Constraint)]
    slopes = [row.get(k, ZERO) for row in jacobian(rows, x) for k in range(len(x))]
    kernel = Kernel(rows + slopes, x, backend=backend)

    def evaluate(points):
        out = kernel.map(np.ascontiguousarray(points.T)).T
        return out[:, : len(rows)], out[:, len(rows) :].reshape(len(points), len(rows), -1)

    return evaluate


def slsqp(evaluate, start, covariance):
    """In whitened variables, with compiled constraints. It works out no errors."""
    root = np.linalg.cholesky(covariance + np.diag(covariance.diagonal() == 0))
    measured = covariance.diagonal() > 0
    constraint = {
        "type": "eq",
        "fun": lambda z: evaluate((start + root @ z)[None])[0][0],
        "jac": lambda z: evaluate((start + root @ z)[None])[1][0] @ root,
    }
    return optimize.minimize(
        lambda z: (z @ (measured * z), 2 * measured * z),
        np.zeros(len(start)),
        jac=True,
        method="SLSQP",
        constraints=constraint,
    )


def batched_numpy(evaluate, starts, covariance, steps=4):
    """The linearised iteration on stacks of matrices, with errors and chi2."""
    x, v = starts.copy(), covariance[:, :-1, :-1]
    for _ in range(steps):
        c, slopes = evaluate(x)
        b, a = slopes[..., :-1], slopes[..., -1:]
        gain = v @ b.mT
        weight = np.linalg.inv(b @ gain)
        r = c[..., None] + b @ (starts - x)[:, :-1, None]
        variance = 1 / (a.mT @ weight @ a)
        du = -variance * (a.mT @ weight @ r)
        multipliers = weight @ (r + a * du)
        x = np.column_stack([starts[:, :-1] - (gain @ multipliers)[..., 0], x[:, -1] + du[:, 0, 0]])
    projected = weight - weight @ a * variance @ a.mT @ weight
    errors = np.sqrt(v.diagonal(0, 1, 2) - np.sum(gain @ projected * gain, axis=2))
    return x, errors, np.sum(multipliers * (r + a * du), axis=(1, 2))


def aplcon(program, case, starts, covariance, copies=20):
    i, j = np.tril_indices(starts.shape[1])
    events = np.tile(np.hstack([starts, covariance[:, i, j]]), (copies, 1)).tobytes()
    runs = [
        subprocess.run([program, case], input=events, capture_output=True, check=True)
        for _ in range(3)
    ]
    time_per_fit, converged = min(tuple(map(float, run.stdout.split()[-2:])) for run in runs)
    return time_per_fit, int(converged) // copies


def compare(case, events, program):
    data, expected = read_case(REFERENCE, case)
    fitter, table = fw.Fitter(*CASES[case]()[0]), tiled(data, events)
    valid = fitter.fit_each(data).valid.sum()
    # In turn, so that a slow spell of the machine hits both.
    runs = [
        [best_time(partial(fitter.fit_each, table, threads=t), 1) for t in (1, 2)] for _ in range(9)
    ]
    one, two = np.min(runs, axis=0) / events * 1e6
    print(f"\n{case}, {events} events: microseconds per fit, converged of 500, and ratio to ours")
    print(f"  fitwright, 1 thread  {one:9.3f}  {valid}")
    print(f"  fitwright, 2 threads {two:9.3f}  {valid}  {one / two:.2f} times as fast")

    starts, covariance = as_arrays(case, data)
    compiled = linearisation(case, "native")
    fits = [slsqp(compiled, *event) for event in zip(starts, covariance, strict=True)]
    seconds = best_time(
        lambda: [slsqp(compiled, *e) for e in zip(starts, covariance, strict=True)], 2
    )
    peers = {"SLSQP": (seconds / 500 * 1e6, sum(fit.success for fit in fits))}
    if case == "bhabha":
        arguments = (
            linearisation(case, "numpy"),
            np.tile(starts, (8, 1)),
            np.tile(covariance, (8, 1, 1)),
        )
        agreeing = np.sum(abs(batched_numpy(*arguments)[2][:500] - expected["chi2"]) < 1e-3)
        peers["batched NumPy"] = best_time(lambda: batched_numpy(*arguments)) / 4000 * 1e6, agreeing
    if program:
        peers["APLCON"] = aplcon(program, case, starts, covariance)
    for name, (microseconds, converged) in peers.items():
        print(f"  {name:20} {microseconds:9.3f}  {converged}  {microseconds / one:.1f}")
    command = [sys.executable, "-c", FIRST_FIT.format(case=case)]
    runs = [subprocess.check_output(command).split() for _ in range(3)]
    imported, first = np.min(np.array(runs, float), axis=0)
    print(f"  in a new process: import {imported:.2f} s, first fit with compilation {first:.2f} s")


def memory():
    data, fitter = read_case(REFERENCE, "bhabha")[0], fw.Fitter(*CASES["bhabha"]()[0])
    for events in (10**6, 10**7):
        table = tiled(data, events)
        tracemalloc.start()
        result = fitter.fit_each(table)
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        extra = (peak - held) / 1e6
        print(f"{len(result):.0e} events: output {held / 1e6:.0f} MB, beyond it {extra:.1f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--aplcon", metavar="PROGRAM", help="aplcon_driver.cc, built")
    parser.add_argument("--memory", action="store_true", help="needs 8 GB")
    options = parser.parse_args()
    compare("bhabha", 1_000_000, options.aplcon)
    compare("ttbar", 100_000, options.aplcon)
    if options.memory:
        memory()


if __name__ == "__main__":
    main()
