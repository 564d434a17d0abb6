"""Small fits that the tests share."""

import numpy as np
from scipy import stats

import fitwright as fw

X = fw.Observable("x", range=(0, 10))
TRUTH = {"mean": 5.0, "sigma": 0.7, "slope": -0.2, "n_sig": 300.0, "n_bkg": 700.0}
ANY_NEIGHBOURS = "ignore:.*the test loses power"


def peak(extended=True, **mean):
    signal = fw.pdf.Gaussian(
        X, fw.Variable("mean", 5.0, **mean), fw.Variable("sigma", 0.7, limits=(0.1, 3))
    )
    pdfs = [signal, fw.pdf.Exponential(X, fw.Variable("slope", -0.2))]
    if extended:
        return fw.pdf.Sum(pdfs, yields=[fw.Variable("n_sig", 300), fw.Variable("n_bkg", 700)])
    return fw.pdf.Sum(pdfs, fractions=[fw.Variable("f", 0.3, limits=(0, 1))])


def decay(slope=-0.3, **options):
    return fw.pdf.Exponential(X, fw.Variable("slope", slope, **options))


def decays(rng, count):
    """Of slope -0.3, drawn without fitwright."""
    return {"x": stats.truncexpon(3, scale=10 / 3).rvs(count, random_state=rng)}


def fitted(pdf, data, **options):
    likelihood = fw.Likelihood(pdf, data, **options)
    return fw.fit(likelihood), likelihood


def assert_uniform_ranks(p_values, toys):
    """A p-value from `toys` pseudo-experiments takes toys + 1 values with equal chance."""
    steps = np.random.default_rng(0).random(len(p_values)) / (toys + 1)
    assert stats.kstest(np.array(p_values) - steps, "uniform").pvalue > 0.01
