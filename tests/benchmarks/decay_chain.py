"""B0 -> J/psi KS beside SLSQP, and the building blocks beside raw expressions. One thread.

SLSQP gets every help: whitened variables, our start values, and our compiled constraints with
their exact Jacobian. Only its minimisation is timed, and it computes no errors.
"""

import logging

import numpy as np
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

import fitwright as fw
from examples import decay_chain
from tests.benchmarks.slsqp import report, slsqp
from tests.benchmarks.timing import timed
from tests.kinematics import reference_models
from tests.lagrange import kinfit_models
from tests.reference import REFERENCE

EVENTS, PEER_EVENTS = 100_000, 200
VERTEX_SCALE = 0.01  # cm


def peer_fit(problem):
    """The chi2, and the time taken."""
    start, slopes = problem.start, problem.residual_jacobian(problem.start)
    measured = slopes.any(axis=0)
    order = np.argsort(~measured, kind="stable")
    basis = np.empty((len(start), len(start)))
    basis[order] = block_diag(
        np.linalg.inv(slopes[:, measured]), VERTEX_SCALE * np.eye((~measured).sum())
    )
    counted = np.arange(len(start)) < measured.sum()
    rows = 1 / np.linalg.norm(problem.constraint_jacobian(start) @ basis, axis=1)
    constraints = {
        "type": "eq",
        "fun": lambda w: rows * problem.constraints(start + basis @ w),
        "jac": lambda w: rows[:, None] * problem.constraint_jacobian(start + basis @ w) @ basis,
    }
    found, seconds = timed(
        lambda: slsqp(lambda w: (0.5 * w @ (w * counted), w * counted), 0 * start, constraints)
    )
    return 2 * found.fun, seconds


def chain():
    events, b0 = decay_chain.simulate(EVENTS, seed=1), decay_chain.chain()
    fitter = fw.Fitter(b0)

    def ours():
        return fitter.fit_each(events, derived=b0.derived(), threads=1, progress=False)

    _, first = timed(ours)
    result, seconds = timed(ours, 3)
    problems = (fitter.problem(data=events, row=k, backend="native") for k in range(PEER_EVENTS))
    chi2, times = np.transpose([peer_fit(problem) for problem in problems])
    report("B0 -> J/psi KS", result, first, seconds, chi2, np.median(times) * len(times))


def blocks_beside_raw_expressions():
    for case, copies in (("pi0", 1000), ("fourjet_4c", 400), ("fourjet_5c", 400), ("ttbar", 40)):
        data = reference_models.repeated(kinfit_models.read_case(REFERENCE, case)[0], copies)
        models = [module.CASES[case]() for module in (kinfit_models, reference_models)]

        def seconds(terms, derived, data=data):
            options = {"derived": derived, "threads": 1, "progress": False}
            return timed(lambda: fw.fit_each(terms, data=data, **options))[1]

        raw, blocks = np.min([[seconds(*model) for model in models] for _ in range(10)], axis=0)
        raw, blocks = 1e6 * np.array([raw, blocks]) / (500 * copies)
        print(f"{case:11} blocks {blocks:6.3f} us, raw {raw:6.3f} us, ratio {blocks / raw:.2f}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        chain()
        if REFERENCE.is_dir():
            blocks_beside_raw_expressions()
