"""Align a beam telescope whose planes are rotated too far for one linear step.

The hits come from a simulation, so the fit can be compared with the truth. The figure shows the
residuals before and after, and the deformations that the tracks determine least well.
"""

import matplotlib.pyplot as plt
import numpy as np

import fitwright as fw
import fitwright_millepede as mp

Z = np.arange(8) * 40.0  # of the planes, mm
RESOLUTION = 0.005  # mm
MOTIONS = {"du": 0.5, "dv": 0.5, "dw": 1.0, "alpha": 0.1, "beta": 0.1, "gamma": 0.2}  # mm, rad


def simulate(tracks, seed):
    """The true misalignment, shape (planes, 6), and a table of hits."""
    random = np.random.default_rng(seed)
    truth = random.normal(0, list(MOTIONS.values()), (len(Z), 6))
    truth[[0, -1]] = 0.0  # the outer planes define the frame
    track, plane = np.indices((tracks, len(Z))).reshape(2, -1)
    x, y = random.uniform(-10, 10, (2, tracks))[:, track]
    slopes = random.normal(0, 0.03, (2, tracks))[:, track]
    crossing = mp.sensor_intersection((x, y, -Z[plane]), (*slopes, 1.0), truth[plane].T)
    u, v = random.normal(crossing, RESOLUTION)
    return truth, {"track": track, "plane": plane, "z": Z[plane], "u": u, "v": v}


def model(hits):
    """The term to fit, and the six parameters of the planes."""
    u, v, z = (fw.Observable(name) for name in "uvz")
    x, y, slope_x, slope_y = line = [fw.Variable(name, 0.0) for name in ("x", "y", "x'", "y'")]
    motions = [mp.Indexed(name, by="plane") for name in MOTIONS]
    for motion in motions:
        motion[0].fixed = motion[len(Z) - 1].fixed = True
    predicted = mp.sensor_intersection((x, y, -z), (slope_x, slope_y, 1.0), motions)
    residuals = [u - predicted[0], v - predicted[1]]
    return mp.Tracks(residuals, hits, sigma=RESOLUTION, track="track", local=line), motions


def pulls(result, motions, truth):
    """(fitted - true) / error for the inner planes."""
    variables = [motion[plane] for plane in range(1, len(Z) - 1) for motion in motions]
    fitted, errors = np.array([(result.values[v], result.errors[v]) for v in variables]).T
    return (fitted - truth[1:-1].ravel()) / errors


def draw(tracks, result, motions):
    figure, (top, bottom) = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    for axes, title, state in zip(top, ("Before", "After"), (None, result), strict=True):
        residuals = 1e3 * tracks.residuals(state)
        axes.hist(residuals.T, 80, histtype="step", label=["u", "v"])
        axes.set(
            title=f"{title}: RMS {residuals.std():.1f} µm", xlabel="residual / µm", ylabel="hits"
        )
        axes.legend()
    modes = zip(result.details["weak_eigenvalues"], result.details["weak_modes"], strict=True)
    for k, (axes, (eigenvalue, mode)) in enumerate(zip(bottom, modes, strict=True), 1):
        one_sigma = dict(zip(result.names, 1e3 * mode / np.sqrt(eigenvalue), strict=True))
        for motion in motions[:3]:
            shifts = [one_sigma.get(motion[plane].name, 0.0) for plane in range(len(Z))]
            axes.plot(Z, shifts, "o-", label=motion.name)
        axes.set(title=f"Weak mode {k}, at Δχ² = 1", xlabel="z / mm", ylabel="shift / µm")
        axes.legend()
    return figure


def main():
    truth, hits = simulate(tracks=3000, seed=1)
    tracks, motions = model(hits)
    one_step = fw.fit(tracks, iterations=1)
    result = fw.fit(tracks, weak_modes=2)
    result.print()
    for title, fit in [("one linear step", one_step), ("converged", result)]:
        rms = np.sqrt(np.mean(pulls(fit, motions, truth) ** 2))
        print(f"{title}: chi2/ndf = {fit.chi2 / fit.ndf:.3f}, RMS of the pulls = {rms:.2f}")
    draw(tracks, result, motions).savefig("telescope_alignment.png", dpi=110)
    print("wrote telescope_alignment.png")


if __name__ == "__main__":
    main()
