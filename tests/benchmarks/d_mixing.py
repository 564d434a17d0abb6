"""10,000 toys of the D-mixing fit beside SLSQP. One thread.

SLSQP starts at the truth in whitened parameters, with our compiled exact gradient. It is run again
with the covariance of its last answer until that settles, which is what the fit is defined as. Only
its minimisation is timed, and it computes no errors.
"""

import numpy as np
from threadpoolctl import threadpool_limits

import fitwright as fw
from examples.d_mixing import TRUTH
from tests.benchmarks.slsqp import report, slsqp
from tests.benchmarks.timing import timed
from tests.yields.mixing_toys import poisson_toys, toy_model

TOYS, PEER_TOYS = 10_000, 50


def peer_fit(fitter, toys, row):
    """The chi2, and the time taken."""
    values, seconds, moved = dict(TRUTH), 0.0, np.inf
    while moved > 1e-4:
        for name, value in values.items():
            fitter.variables[name].value = value
        problem = fitter.problem(data=toys, row=row, backend="native")
        start, slopes = problem.start, problem.residual_jacobian(problem.start)
        basis = np.linalg.inv(np.linalg.qr(slopes, "r"))

        def objective(w, problem=problem, start=start, basis=basis):
            value, gradient = problem.objective_and_gradient(start + basis @ w)
            return value / 2, gradient @ basis / 2

        found, taken = timed(lambda objective=objective: slsqp(objective, np.zeros(len(TRUTH))))
        values = dict(zip(problem.names, start + basis @ found.x, strict=True))
        seconds, moved = seconds + taken, abs(found.x).max()
    return 2 * found.fun, seconds


def main():
    toys, fitter = poisson_toys(TOYS, seed=1), fw.Fitter(toy_model())

    def ours():
        return fitter.fit_each(toys, threads=1, progress=False)

    _, first = timed(ours)
    result, seconds = timed(ours, 5)
    chi2, times = np.transpose([peer_fit(fitter, toys, row) for row in range(PEER_TOYS)])
    report("D mixing toys", result, first, seconds, chi2, np.median(times) * len(times))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
