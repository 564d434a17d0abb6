"""Fit real muon pairs to the psi(2S) mass. The pairs in the peak give a flat confidence level.

    python examples/psi2s_mass_constraint.py CSV

CSV is `peakdata6.csv` of the CMS open data for education (Run 2011A, CC BY 4.0,
https://opendata.cern.ch/record/545), or any table with pt1, eta1, phi1, pt2, eta2 and phi2.

The file gives no errors, so this is a model of them: the relative error of pt is 0.7% in the
centre and grows as 1 + 0.45 eta^2, and each angle is known to 1 mrad. That gives the peak's
width of about 32 MeV.
"""

import argparse

import numpy as np
from scipy import stats

import fitwright as fw

PSI2S_MASS, MUON_MASS = 3.686097, 0.1056584


def muon(k):
    pt, eta, phi = (fw.Observable(f"{name}{k}") for name in ("pt", "eta", "phi"))
    pt, eta, phi = (
        fw.Variable(pt.name, pt, sigma=0.007 * (1 + 0.45 * eta**2) * pt),
        fw.Variable(eta.name, eta, sigma=1e-3 * np.cosh(eta)),
        fw.Variable(phi.name, phi, sigma=1e-3),
    )
    energy = np.hypot(pt * np.cosh(eta), MUON_MASS)
    return np.array([pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta), energy])


def fit_pairs(path):
    px, py, pz, energy = muon(1) + muon(2)
    mass = np.sqrt(energy**2 - px**2 - py**2 - pz**2)
    return fw.fit_each(fw.Constraint(mass, PSI2S_MASS), data=path)


def confidence_levels(result, bins=10):
    """Pairs in each bin, and those expected from the continuum, which is flat in sqrt(chi2)."""
    counts, edges = np.histogram(result.p_value, bins, (0, 1))
    distances, reach = np.sqrt(result.chi2), stats.norm.isf(edges[1:] / 2)
    density = np.sum((distances > 2.5) & (distances < 3.5))
    return edges, counts, np.append(np.nan, -density * np.diff(reach))


def main():
    from matplotlib import pyplot

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv")
    parser.add_argument("--figure", default="psi2s_mass_constraint.png")
    options = parser.parse_args()
    result = fit_pairs(options.csv)
    print(result.summary())
    edges, counts, continuum = confidence_levels(result)
    peak = (counts - continuum)[1:]
    print("pairs in each tenth of the confidence level:", *counts)
    print("above 0.1, less the continuum:", *peak.round().astype(int))
    print(f"which makes about {peak.mean() * len(counts):.0f} psi(2S) decays")
    figure, ax = pyplot.subplots(layout="constrained")
    ax.stairs(counts, edges, label="all pairs")
    ax.stairs(peak, edges[1:], baseline=None, label="less the continuum")
    ax.legend(frameon=False)
    ax.set(xlabel="confidence level", ylabel="muon pairs / 0.1", yscale="log", xlim=(0, 1))
    figure.savefig(options.figure)


if __name__ == "__main__":
    main()
