"""Are the neighbour test's p-values uniform for correct fits, and the fitted values unbiased?

    python -m tests.benchmarks.goodness_calibration [--fits 200] [--toys 19] [--only PART]

A p-value from n toys takes n + 1 values, each of which a correct test gives equally often. With the
defaults this runs for about ten minutes on one thread.
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import fitwright as fw
import fitwright_gof as gof
from examples import omega_decay as omega
from tests.gof.models import fitted, peak

TRUTH = np.array(list(omega.TRUTH.values()))


def paper(rng, pdf):
    return fitted(pdf, omega.signal(rng, 10_000)), {"simulated": omega.angles(rng, 100_000)}


def acceptance(rng, pdf):
    pdf = pdf.normalised_over(omega.angles(rng, 10_000, acceptance=True))
    return fitted(pdf, omega.signal(rng, 2500, acceptance=True)), {}


def rounded(rng, pdf):
    """The mean of the peak has an external measurement too."""
    pdf.variables[0].value = rng.normal(5, 0.03)
    events = pdf.generate(2500, {"mean": 5.0}, seed=rng)
    return fitted(pdf, {"x": events["x"].round(1)}), {}


def p_values(case, pdf, fits, toys):
    tests, pulls = [], []
    for seed in range(fits):
        (result, likelihood), options = case(np.random.default_rng(seed), pdf)
        options |= {"toys": toys, "seed": seed, "threads": 1}
        tests.append(fw.goodness_of_fit(result, likelihood, **options))
        if result.names == tuple(omega.TRUTH):
            pulls.append((np.asarray(result.values) - TRUTH) / np.asarray(result.errors))
    p = np.array([test.p_value for test in tests])
    table = np.array([stats.chi2.sf(test.statistic, test.ndf) for test in tests])
    counts = np.bincount(np.rint(p * (toys + 1)).astype(int) - 1, minlength=toys + 1)
    spread = p - np.random.default_rng(0).random(fits) / (toys + 1)
    print(f"  chi2/ndf {summary([test.details['chi2/ndf'] for test in tests])}")
    print(f"  fits at each p-value: {' '.join(map(str, counts))}")
    print(
        f"  p <= 0.05 in {np.mean(p <= 0.05):.1%}; by a chi2 table in {np.mean(table <= 0.05):.1%}"
    )
    print(f"  uniformity (Kolmogorov-Smirnov): p = {stats.kstest(spread, 'uniform').pvalue:.2g}")
    show_pulls(pulls)


def background(fits):
    pdf, shapes, rows = omega.decay_pdf(), omega.peak_and_line(), {"sigma": [], (): []}
    for seed in range(fits):
        rng = np.random.default_rng(seed)
        accepted = pdf.normalised_over(omega.angles(rng, 100_000, acceptance=True))
        data = omega.signal_and_background(rng, 10_000)
        for common, found in rows.items():
            angles = [omega.cos_theta, omega.phi]
            q = gof.q_factors(*shapes, data, angles, common=common, threads=1)
            likelihood = q.likelihood(accepted, data)
            result = fw.fit(likelihood, threads=1)
            scores = [
                fw.goodness_of_fit(result, likelihood, correlation=form, toys=0, threads=1)
                for form in ("shared", "full")
            ]
            pulls = (np.asarray(result.values) - TRUTH) / np.asarray(result.errors)
            found.append([*pulls, *(test.details["chi2/ndf"] for test in scores)])
    for common, found in rows.items():
        print(f" resolution {'common to all events' if common else 'free in each fit'}")
        show_pulls(np.array(found)[:, :3])
        for name, column in zip(("eq. 26", "eq. 27"), np.array(found).T[3:], strict=True):
            print(f"  chi2/ndf by {name} {summary(column)}")


def show_pulls(pulls):
    for name, column in zip(omega.TRUTH, np.transpose(pulls), strict=False):
        print(f"  pull of {name} {summary(column)}")


def summary(x):
    width = np.std(x, ddof=1)
    return f"has mean {np.mean(x):.3f} +/- {width / np.sqrt(len(x)):.3f} and width {width:.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fits", type=int, default=200)
    parser.add_argument("--toys", type=int, default=19)
    parser.add_argument("--only", choices=["paper", "acceptance", "rounded", "wrong", "background"])
    options = parser.parse_args()
    fits, toys = options.fits, options.toys
    parts = {
        "paper": lambda: p_values(paper, omega.decay_pdf(), fits, toys),
        "acceptance": lambda: p_values(acceptance, omega.decay_pdf(), fits, toys),
        "rounded": lambda: p_values(rounded, peak(extended=False, sigma=0.03), fits, toys),
        "wrong": lambda: p_values(paper, omega.decay_pdf("rho_1-1"), max(fits // 10, 2), toys),
        "background": lambda: background(max(fits // 5, 2)),
    }
    warnings.filterwarnings("ignore", "the Q-factors add up")
    for name in [options.only] if options.only else parts:
        print(name, flush=True)
        parts[name]()


if __name__ == "__main__":
    main()
