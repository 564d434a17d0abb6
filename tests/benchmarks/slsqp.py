"""Shared by the benchmarks that set a batch of fits beside SciPy's SLSQP."""

import numpy as np
from scipy.optimize import minimize


def slsqp(objective, start, constraints=()):
    """`objective` gives its value and gradient."""
    options = {"ftol": 1e-9, "maxiter": 200}
    return minimize(
        objective, start, jac=True, method="SLSQP", constraints=constraints, options=options
    )


def report(title, ours, first, seconds, peer_chi2, peer_seconds):
    rate, peer_rate = len(ours) / seconds, len(peer_chi2) / peer_seconds
    agreeing = np.count_nonzero(abs(ours.chi2[: len(peer_chi2)] - peer_chi2) < 1e-4)
    print(f"{title}: {ours.summary()}")
    print(f"  fitwright  {rate:10,.0f} fits/s   {seconds:.3f} s, or {first:.1f} s with compilation")
    print(f"  SLSQP      {peer_rate:10,.0f} fits/s   same chi2 in {agreeing} of {len(peer_chi2)}")
    print(f"  ratio      {rate / peer_rate:10,.0f}")
