"""Likelihood fits beside RooFit, and beside iminuit on a likelihood written in NumPy.

    python -m tests.benchmarks.likelihood [--roofit-python PATH] [--only PART]

Times are CPU time on one thread, for the minimum and the errors from the same starts. Each
measurement has a new process. Ours run from building the model, so a first fit includes loading
LLVM and compiling; RooFit's start after a warm-up fit, with its model and data set built.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import time
from importlib import import_module
from importlib.util import find_spec

from tests.benchmarks import likelihood_peers as peers
from tests.benchmarks.likelihood_cases import (
    CHANNEL_EVENTS,
    CRYSTAL,
    GAUSS,
    RANGE,
    REPEATS,
    histograms,
    sample,
    starts,
)


def import_ours():
    """No program's import is timed."""
    for name in ("fitwright.fitting", "fitwright.pdf"):
        import_module(name)


def variables(settings, suffix=""):
    from fitwright import Variable

    return {
        n: Variable(n + suffix, start, limits=limits) for n, (start, *limits) in settings.items()
    }


def our_pdf(model, v):
    from fitwright import Observable, pdf

    x = Observable("x", RANGE)
    if model == GAUSS:
        parts = [pdf.Gaussian(x, v["mean"], v["sigma"]), pdf.Exponential(x, v["c"])]
    else:
        peak = pdf.CrystalBall(x, v["mean"], v["sigma"], v["alpha"], v["n"])
        parts = [peak, pdf.Chebychev(x, [v["c1"], v["c2"]])]
    return pdf.Sum(parts, yields=[v["n_sig"], v["n_bkg"]])


def timed(fit):
    began = time.process_time()
    result = fit()
    return time.process_time() - began, result.values["mean"], result.errors["mean"], result.valid


def our_fit(model, x, threads=1):
    return our_pdf(model, variables(starts(model, len(x)))).fit_to({"x": x}, threads=threads)


def first(program, model, events):
    x = sample(model, events, 1)
    if program == "numpy":
        return peers.numpy_fit(model, x)
    if program == "roofit":
        peers.roofit_fit(model, x[:1000].copy())
        return peers.roofit_fit(model, x)
    import_ours()
    return timed(lambda: our_fit(model, x))


def repeated(program, model, events):
    """The median over new samples, as in a toy study."""
    samples = [sample(model, events, seed) for seed in range(REPEATS)]
    if program == "roofit":
        runs = [peers.roofit_fit(model, x) for x in samples]
    else:
        pdf = our_pdf(model, variables(starts(model, events)))
        runs = [timed(lambda x=x: pdf.fit_to({"x": x}, threads=1)) for x in samples]
    return statistics.median(run[0] for run in runs), sum(run[-1] is True for run in runs)


def scaling(model):
    """Compiled already. The memory is the growth of the process's peak, the data included."""
    our_fit(model, sample(model, 1000, 1))
    before, rows = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, []
    x = sample(model, 10**7, 1)
    for events in (10**5, 10**6, 10**7):
        rows.append([events, timed(lambda events=events: our_fit(model, x[:events]))[0]])
    grown = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024
    one, three = (our_fit(model, x[: 10**6], threads) for threads in (1, 3))
    same = dict(one.values) == dict(three.values) and (one.covariance == three.covariance).all()
    return rows, grown / x.nbytes, bool(same)


def simultaneous(program):
    data = histograms()
    if program == "roofit":
        peers.roofit_fit(GAUSS, sample(GAUSS, 1000, 1))
        return peers.roofit_simultaneous(data)
    from fitwright import fit
    from fitwright.pdf import Likelihood

    def build_and_fit():
        settings = starts(GAUSS, CHANNEL_EVENTS)
        shared = variables({name: settings.pop(name) for name in ("mean", "sigma")})
        pdfs = [our_pdf(GAUSS, shared | variables(settings, str(k))) for k in range(len(data))]
        terms = [Likelihood(p, h, binned=program) for p, h in zip(pdfs, data, strict=True)]
        return fit(*terms, threads=1)

    import_ours()
    return timed(build_and_fit)


def measure(python, *call):
    """One of the functions above, in a new process."""
    command = [python, "-m", "tests.benchmarks.likelihood", "--call", json.dumps(call)]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    one_thread.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code
    run = subprocess.run(command, capture_output=True, text=True, env=one_thread, check=False)
    if run.returncode:
        sys.exit(f"{call} failed:\n{run.stderr}")
    return json.loads(run.stdout.splitlines()[-1])


def best_of_three(python, *call):
    """Times of milliseconds suffer from whatever else the machine does."""
    return min(measure(python, *call) for _ in range(3))


def show(label, run, ours=None):
    seconds, mean, error, *valid = run
    note = f"{seconds / ours[0]:5.1f} times ours" if ours else f"valid: {valid[0]}"
    print(f"  {label:<22}{seconds:8.3f} s   mean {mean:.5f} +- {error:.5f}   {note}")


def report_large(roofit):
    for model in (GAUSS, CRYSTAL):
        print(f"{model}, 1e6 events, first fit")
        runs = sorted(measure(sys.executable, "first", "ours", model, 10**6) for _ in range(3))
        show("fitwright", ours := runs[1])
        show("iminuit on NumPy", measure(sys.executable, "first", "numpy", model, 10**6), ours)
        if roofit:
            show("RooFit", measure(roofit, "first", "roofit", model, 10**6), ours)


def report_small(roofit):
    for model in (GAUSS, CRYSTAL):
        ours, valid = best_of_three(sys.executable, "repeated", "ours", model, 1000)
        print(f"{model}, 1e3 events, repeated fit")
        print(f"  {'fitwright':<22}{ours * 1e3:8.2f} ms  {valid} of {REPEATS} valid")
        if roofit:
            theirs, _ = best_of_three(roofit, "repeated", "roofit", model, 1000)
            print(f"  {'RooFit':<22}{theirs * 1e3:8.2f} ms  {theirs / ours:.2f} times ours")


def report_scaling(roofit):
    for model in (GAUSS, CRYSTAL):
        rows, memory, same = measure(sys.executable, "scaling", model)
        print(f"{model}, once compiled")
        for events, seconds in rows:
            print(f"  {events:.0e} events {seconds:17.3f} s   {seconds / events * 1e9:.0f} ns each")
        print(f"  memory {memory:.2f} times the data; identical on 1 and 3 threads: {same}")


def report_simultaneous(roofit):
    print("Simultaneous binned fit of 200 parameters, first fit")
    show("fitwright, integrals", measure(sys.executable, "simultaneous", "integral"))
    show("fitwright, centres", ours := measure(sys.executable, "simultaneous", "centre"))
    if roofit:
        show("RooFit, centres", measure(roofit, "simultaneous", "roofit"), ours)


CALLS = {call.__name__: call for call in (first, repeated, scaling, simultaneous)}
REPORTS = {
    "large": report_large,
    "small": report_small,
    "scaling": report_scaling,
    "simultaneous": report_simultaneous,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--roofit-python", help="an interpreter that can import ROOT")
    parser.add_argument("--only", choices=REPORTS)
    parser.add_argument("--call", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.call:
        name, *arguments = json.loads(options.call)
        print(json.dumps(CALLS[name](*arguments)))
        return
    roofit = options.roofit_python or (sys.executable if find_spec("ROOT") else None)
    if not roofit:
        print("No RooFit: `pip install --pre root` somewhere, and pass --roofit-python.")
    for name in [options.only] if options.only else REPORTS:
        REPORTS[name](roofit)


if __name__ == "__main__":
    main()
