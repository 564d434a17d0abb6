"""A likelihood under an exact non-linear constraint: CP violation in the decay of a Bs meson.

    python examples/constrained_likelihood.py

A meson tagged as Bs (q = +1) or anti-Bs (q = -1) decays at the rate

    exp(-t / tau) [cosh(dG t / 2) + D sinh(dG t / 2) + q (C cos(dm t) - S sin(dm t))]

C, S and D all come from one complex number, so C^2 + S^2 + D^2 = 1. The data alone say little
about D. The constraint pins it down, and no variable has to be eliminated by hand.
"""

import numpy as np

import fitwright as fw

TAU, DELTA_GAMMA, DELTA_M = 1.52, 0.084, 17.77  # ps and 1/ps
TRUTH = {"C": 0.2, "S": 0.4, "D": -np.sqrt(0.8)}

t = fw.Observable("t", range=(0.3, 12))
C, S, D = fw.Variable("C", 0.0), fw.Variable("S", 0.0), fw.Variable("D", -0.5)


def decays(tag):
    even = np.cosh(DELTA_GAMMA * t / 2) + D * np.sinh(DELTA_GAMMA * t / 2)
    odd = C * np.cos(DELTA_M * t) - S * np.sin(DELTA_M * t)
    return fw.pdf.Generic(np.exp(-t / TAU) * (even + tag * odd), t)


def main():
    rng = np.random.default_rng(1)
    pdfs = decays(+1), decays(-1)
    samples = [fw.Likelihood(pdf, pdf.generate(5000, TRUTH, seed=rng)) for pdf in pdfs]
    free = fw.fit(*samples)
    sphere = fw.Constraint(C**2 + S**2 + D**2, 1.0, name="unit sphere")
    constrained = fw.fit(*samples, sphere, minos=True)

    print(f"{'true':>9}{'free':>18}{'constrained':>20}")
    for name, value in TRUTH.items():
        cells = (
            f"{fit.values[name]:11.3f} +- {fit.errors[name]:.3f}" for fit in (free, constrained)
        )
        print(f"{name}{value:8.3f}{''.join(cells)}")
    print(f"The data depart from the constraint by {fw.significance(constrained, free):.1f} sigma.")
    return free, constrained


if __name__ == "__main__":
    main()
