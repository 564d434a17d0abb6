"""The decay angles of the omega meson: does the fit describe the data?

Sections 3.1 to 3.3 of Williams and Meyer, "An ad-hoc method for obtaining chi2 values from unbinned
maximum likelihood fits", on events simulated here. The paper's numbers come from one sample of its
own, and chi2/ndf varies by about 10% between samples. Its 3.612 follows from no reading of its
equations; they give 6.1 +/- 0.45.

    python examples/omega_decay.py [--toys 200] [--plot omega.png]
"""

import argparse

import numpy as np

import fitwright as fw
import fitwright_gof as gof

TRUTH = {"rho_00": 0.65, "rho_1-1": 0.05, "Re rho_10": 0.10}
OMEGA_MASS, OMEGA_WIDTH, RESOLUTION = 0.78256, 0.00844, 0.005  # GeV

cos_theta = fw.Observable("cos_theta", range=(-1, 1))
phi = fw.Observable("phi", range=(-np.pi, np.pi))
mass = fw.Observable("mass", range=(0.68, 0.88))


def decay_density(cos_theta, phi, rho_00, rho_1m1, rho_10):
    """Eq. 7, of numbers or of expressions."""
    sin2_theta = 1 - cos_theta**2
    return (3 / (4 * np.pi)) * (
        (1 - rho_00) / 2
        + (3 * rho_00 - 1) / 2 * cos_theta**2
        - rho_1m1 * sin2_theta * np.cos(2 * phi)
        - np.sqrt(8 * sin2_theta) * rho_10 * cos_theta * np.cos(phi)
    )


def decay_pdf(*zero):
    """The angular distribution, with the elements named held at zero."""
    starts = {"rho_00": 0.5, "rho_1-1": 0.0, "Re rho_10": 0.0}
    rho = [fw.Variable(name, start, fixed=name in zero) for name, start in starts.items()]
    return fw.pdf.Generic(decay_density(cos_theta, phi, *rho), [cos_theta, phi])


def peak_and_line():
    """Eqs. 19 and 20, in the mass of the three pions."""
    sigma = fw.Variable("sigma", RESOLUTION, limits=(0.001, 0.02))
    slope = fw.Variable("slope", 0.3, limits=(-1, 1))
    return fw.pdf.Voigtian(mass, OMEGA_MASS, OMEGA_WIDTH, sigma), fw.pdf.Chebychev(mass, [slope])


def angles(rng, count, density=None, acceptance=False):
    """Events that follow a `density` below 1, or else are flat, seen through eq. 15 if asked."""
    kept = np.zeros((2, 0))
    while kept.shape[1] < count:
        c, p = trial = rng.uniform([[-1], [-np.pi]], [[1], [np.pi]], (2, count))
        chance = (1 - acceptance * abs(c * np.sin(p)) / 2) * (density(c, p) if density else 1)
        kept = np.hstack([kept, trial[:, rng.random(count) < chance]])
    return {"cos_theta": kept[0, :count].copy(), "phi": kept[1, :count].copy()}


def signal(rng, count, acceptance=False, values=TRUTH):
    rho = [values[name] for name in TRUTH]
    return angles(rng, count, lambda c, p: 4 * decay_density(c, p, *rho), acceptance)


def signal_and_background(rng, count, values=TRUTH):
    """`count` events of each. The background's angles follow eq. 17."""
    parts = [
        signal(rng, count, True, values),
        angles(rng, count, lambda c, p: (1 + np.sqrt(1 - c**2) * abs(np.cos(p))) / 2, True),
    ]
    for part, pdf in zip(parts, peak_and_line(), strict=True):
        part |= pdf.generate(count, seed=rng)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def row(label, ours, paper):
    print(f"  {label:<34}{ours:<28}{paper}")


def show_values(result, paper):
    for name, theirs in zip(TRUTH, paper, strict=True):
        row(name, f"{result.values[name]:.3f} +/- {result.errors[name]:.3f}", theirs)


def show_test(label, test, paper):
    p = "" if test.p_value is None else f", p = {test.p_value:.3f} +/- {test.p_value_error:.3f}"
    row(f"chi2/ndf, {label}", f"{test.statistic / test.ndf:.3f}{p}", paper)


def without_acceptance(rng, toys):
    print("3.1  No background, full acceptance")
    data, flat, tests = signal(rng, 10_000), angles(rng, 100_000), {}
    for label, zero, paper in [
        ("all three free", [], 1.035),
        ("rho_1-1 = 0", ["rho_1-1"], 1.453),
        ("both off-diagonals 0", ["rho_1-1", "Re rho_10"], 3.612),
    ]:
        likelihood = fw.Likelihood(decay_pdf(*zero), data)
        result = fw.fit(likelihood)
        if not zero:
            show_values(result, ["0.649 +/- 0.009", "0.043 +/- 0.005", "0.103 +/- 0.004"])
        tests[label] = fw.goodness_of_fit(
            result, likelihood, neighbours=100, simulated=flat, toys=toys, seed=1
        )
        show_test(label, tests[label], paper)
    return tests


def with_acceptance(rng, pdf, toys):
    print("3.2  With acceptance")
    likelihood = fw.Likelihood(pdf, signal(rng, 10_000, acceptance=True))
    result = fw.fit(likelihood)
    show_values(result, ["0.634 +/- 0.009", "0.055 +/- 0.005", "0.096 +/- 0.004"])
    test = fw.goodness_of_fit(result, likelihood, neighbours=100, toys=toys, seed=2)
    show_test("all three free", test, 0.972)


def with_background(rng, pdf):
    print("3.3  With acceptance and background")
    data = signal_and_background(rng, 10_000)
    # The paper frees the resolution in each fit of 100 events, which biases rho by up to 0.007.
    q = gof.q_factors(*peak_and_line(), data, [cos_theta, phi], neighbours=100, common="sigma")
    row("sum of Q", "{:.0f} +/- {:.0f}".format(*q.signal_yield), 9715)
    likelihood = q.likelihood(pdf, data)
    result = fw.fit(likelihood)
    show_values(result, ["0.640 +/- 0.009", "0.051 +/- 0.005", "0.095 +/- 0.004"])
    for label, correlation, paper in [("eq. 26", "shared", 0.978), ("eq. 27", "full", 0.838)]:
        test = fw.goodness_of_fit(
            result, likelihood, neighbours=100, correlation=correlation, toys=0
        )
        show_test(label, test, paper)


def plot(tests, path):
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, len(tests), figsize=(14, 4), layout="constrained")
    for ax, (label, test) in zip(axes, tests.items(), strict=True):
        gof.plot_residuals(test, ax=ax).set_title(label)
    figure.savefig(path)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--toys", type=int, default=24, help="pseudo-experiments for each p-value")
    parser.add_argument("--plot", help="save maps of the residuals of section 3.1 to this file")
    options = parser.parse_args(arguments)
    rng = np.random.default_rng(2008)
    row("", "fitwright", "paper")
    tests = without_acceptance(rng, options.toys)
    accepted = decay_pdf().normalised_over(angles(rng, 100_000, acceptance=True))
    with_acceptance(rng, accepted, options.toys)
    with_background(rng, accepted)
    if options.plot:
        plot(tests, options.plot)


if __name__ == "__main__":
    main()
