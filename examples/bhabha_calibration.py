"""Calibrate a calorimeter with radiative Bhabha events, e- e+ -> e- e+ gamma.

Energy and momentum conservation give the photon's energy without the calorimeter, so the ratio of
measured to fitted energy is its gain. After J. M. Bauer, "Kinematic Fit for the Radiative Bhabha
Calibration of BABAR's Electromagnetic Calorimeter". Units are GeV and radians.

With no CSV file the events are simulated, with spurious photon candidates and unknown gains.
"""

import argparse
import sys
import time
from itertools import combinations_with_replacement

import numpy as np

import fitwright as fw

ELECTRON_MASS = 0.00051099895
LEPTONS = ("bm", "bp", "em", "ep")  # the beams, and the outgoing electron and positron
AXES = ("px", "py", "pz")
RINGS = np.linspace(0.3, 2.3, 9)  # of the calorimeter, in theta
GAINS = 1 + 0.03 * np.sin(1.7 * np.arange(8) + 0.5)


def bhabha_fitter():
    column = fw.Observable
    fitter, four_momenta = fw.Fitter(), []
    for lepton in LEPTONS:
        p = [fw.Variable(f"{lepton}_{a}", column(f"{lepton}_{a}")) for a in AXES]
        matrix = [[column(f"cov_{lepton}_{min(a, b)}_{max(a, b)}") for b in AXES] for a in AXES]
        fitter.add(fw.Covariance(p, matrix))
        four_momenta.append(on_shell(np.array(p)))
    theta = fw.Variable("g_theta", column("g_theta"), sigma=column("sig_g_theta"))
    phi = fw.Variable("g_phi", column("g_phi"), sigma=column("sig_g_phi"))
    energy = fw.Variable("g_E", column("start_g_E"))  # no sigma: the calorimeter does not enter
    bm, bp, em, ep = four_momenta
    balance = bm + bp - em - ep - np.append(direction(theta, phi), 1.0) * energy
    return fitter.add(fw.Constraint(x, name=n) for x, n in zip(balance, (*AXES, "E"), strict=True))


def on_shell(p):
    return np.array([*p, np.sqrt(p[0] ** 2 + p[1] ** 2 + p[2] ** 2 + ELECTRON_MASS**2)])


def direction(theta, phi):
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def generate(events, rng):
    """True momenta of the four leptons, and the photon's energy and angles."""
    tilt = direction(-0.02, 0.0)[:, None] * np.ones(events)
    bm, bp = on_shell(8.97 * tilt), on_shell(-3.11 * tilt)
    theta, phi = rng.uniform(RINGS[0], RINGS[-1], events), rng.uniform(-np.pi, np.pi, events)
    energy = 0.5 * 5 ** rng.random(events)  # a 1/E spectrum
    pair = bm + bp - energy * np.vstack([direction(theta, phi), np.ones(events)])
    mass = np.sqrt(pair[3] ** 2 - (pair[:3] ** 2).sum(axis=0))
    angles = np.arccos(rng.uniform(-0.8, 0.8, events)), rng.uniform(-np.pi, np.pi, events)
    at_rest = np.sqrt(mass**2 / 4 - ELECTRON_MASS**2) * direction(*angles)
    boost = (pair[:3] * at_rest).sum(axis=0) / (mass * (pair[3] + mass)) + 0.5
    em = at_rest + boost * pair[:3]
    return [bm[:3], bp[:3], em, pair[:3] - em], energy, theta, phi


def simulate(events, rng):
    """A table with a row for each event."""
    momenta, energy, theta, phi = generate(events, rng)
    table = {"event": np.arange(events), "true_g_E": energy}
    for lepton, p in zip(LEPTONS, momenta, strict=True):
        size = np.sqrt((p**2).sum(axis=0))
        along = size * (6e-4 if lepton in LEPTONS[:2] else 0.005 + 0.001 * size)
        across, unit = size * (3e-4 if lepton in LEPTONS[:2] else 7e-4), p / size
        noise = rng.normal(size=(4, events))
        measured = p + across * noise[:3] + along * unit * noise[3]
        table |= {f"{lepton}_{axis}": x for axis, x in zip(AXES, measured, strict=True)}
        for i, j in combinations_with_replacement(range(3), 2):
            covariance = along**2 * unit[i] * unit[j] + (i == j) * across**2
            table[f"cov_{lepton}_{AXES[i]}_{AXES[j]}"] = covariance
    bm, bp, em, ep = (on_shell([table[f"{name}_{a}"] for a in AXES])[3] for name in LEPTONS)
    return table | {"start_g_E": bm + bp - em - ep} | clusters(energy, theta, phi, rng)


def clusters(energy, theta, phi, rng):
    """What the calorimeter makes of photons."""
    sigma, noise = 0.002 + 0.004 / np.sqrt(energy), rng.normal(size=(3, len(energy)))
    seen = theta + sigma * noise[0]
    return {
        "g_theta": seen,
        "g_phi": phi + sigma / np.sin(theta) * noise[1],
        "sig_g_theta": sigma,
        "sig_g_phi": sigma / np.sin(theta),
        "cluster_E": energy * GAINS[ring_of(seen)] * (1 + 0.03 * energy**-0.25 * noise[2]),
    }


def with_spurious_photons(table, rng, share=0.3):
    """Some events get a second row: the same tracks with an unrelated cluster."""
    rows = np.flatnonzero(rng.random(len(table["event"])) < share)
    extra = {name: column[rows] for name, column in table.items()}
    extra |= clusters(*generate(len(rows), rng)[1:], rng)
    return {name: np.concatenate([table[name], extra[name]]) for name in table}


def ring_of(theta):
    return np.clip(np.searchsorted(RINGS, theta) - 1, 0, len(GAINS) - 1)


def calibrate(result, measured, theta):
    """Each ring's gain and its error. The median is not biased by dividing by a fitted energy."""
    good = result.valid & (result.p_value > 0.01)
    ratios, rings = (measured / result.values["g_E"])[good], ring_of(theta[good])
    gains = np.full((2, len(GAINS)), np.nan)
    for ring in np.unique(rings):
        low, median, high = np.quantile(ratios[rings == ring], [0.159, 0.5, 0.841])
        gains[:, ring] = median, 1.253 * (high - low) / 2 / np.sqrt(np.sum(rings == ring))
    return gains


def draw(result, gains, true_gains, path):
    from matplotlib import pyplot

    figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    fw.plot.pulls(result, "em_pz", "ep_px", "g_theta", "g_phi", ax=left)
    fw.plot.confidence_levels(result, ax=middle)
    right.stairs(true_gains, RINGS, baseline=None, color="k", linestyle="--", label="true gain")
    right.errorbar((RINGS[1:] + RINGS[:-1]) / 2, *gains, fmt="o", label="measured / fitted energy")
    right.set(xlabel=r"photon $\theta$", ylabel="gain", ylim=(0.95, 1.06))
    right.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", nargs="?", help="candidates, with the columns that `simulate` makes")
    parser.add_argument("--events", type=int, default=1_000_000, help="to simulate")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--figure", default="bhabha_calibration.png")
    options = parser.parse_args()
    if options.csv:
        candidates = fw.read_table(options.csv)
    else:
        rng = np.random.default_rng(options.seed)
        candidates = with_spurious_photons(simulate(options.events, rng), rng)

    fitter = bhabha_fitter()
    best = fitter.best_candidates(candidates, by="event")
    table = {name: column[best] for name, column in candidates.items()}
    print(
        f"{len(best):,} triplets chosen from {len(candidates['event']):,} by their estimated chi2"
    )
    start = time.perf_counter()
    result = fitter.fit_each(table)
    print(f"{result.summary()}, in {time.perf_counter() - start:.2f} s with compilation")
    print(f"mean chi2 {np.nanmean(result.chi2):.3f} for {result.ndf.max()} degrees of freedom\n")

    # A file without cluster energies can still be compared with its generated ones, at gain 1.
    measured = table.get("cluster_E", table.get("true_g_E", np.nan))
    true_gains = np.ones(len(GAINS)) if options.csv else GAINS
    gains = calibrate(result, measured, table["g_theta"])
    print("ring  gain              " + ("" if options.csv else "true"))
    for ring, (gain, error) in enumerate(gains.T):
        print(f"{ring:4}  {gain:.4f} +/- {error:.4f}", "" if options.csv else f"{GAINS[ring]:.4f}")
    draw(result, gains, true_gains, options.figure)
    print(f"\nsaved {options.figure}")


if __name__ == "__main__":
    try:
        main()
    except fw.FitwrightError as error:
        sys.exit(f"error: {error}")
