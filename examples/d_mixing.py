"""D0 mixing from ten yields of quantum-correlated D pairs and seven external inputs.

The test of Guan, Lu, Zheng and Zhu, "Simultaneous least squares fitter based on the Lagrange
multiplier method", Chin. Phys. C 37 (2013) 106201. The paper prints neither its efficiencies nor
most of its external inputs. Those here are plausible guesses and the counts are simulated, so this
is no source of physics values. Writes d_mixing_toys.png and d_mixing_profiles.png.
"""

import numpy as np

import fitwright as fw
from fitwright.yields import Background, External, Systematic, Yields

TRUTH = {"N": 5e6, "B_Kpi": 0.0388, "B_KK": 0.00396, "B_KSpi0": 0.0119, "B_Kenu": 0.0355}
TRUTH |= {"r": 0.0575413, "delta": 0.3857178, "x": 0.0063, "y": 0.0075}

# mode: count, efficiency, peaking background, and the numbers of tracks and of KS pi0 pairs
MODES = {
    "Kpi": (126278, 0.65, 0.0, 2, 0),
    "KK": (23594, 0.6, 0.0, 2, 0),
    "KSpi0": (33981, 0.28, 166.6, 0, 1),
    "Kpi,Kpi": (3107, 0.4225, 0.0, 4, 0),
    "Kpi,KK": (333, 0.39, 0.0, 4, 0),
    "Kpi,KSpi0": (411, 0.182, 1.869, 2, 1),
    "Kpi,Kenu": (2716, 0.39, 0.0, 4, 0),
    "KK,KSpi0": (174, 0.168, 0.792, 2, 1),
    "KK,Kenu": (493, 0.36, 0.0, 4, 0),
    "KSpi0,Kenu": (698, 0.168, 3.522, 2, 1),
}
COUNTS, EFFICIENCY, PEAKING, TRACKS, NEUTRALS = np.transpose(list(MODES.values()))

# input: value and error
INPUTS = {
    "R_WS": (0.00364902, 5e-5),
    "r2": (0.00328817, 8.1e-5),
    "delta": (0.253677, 0.181514),
    "x": (0.0100676, 0.002),
    "y": (0.0061434, 0.0012),
    "xp2": (0.000138985, 0.00018),
    "yp": (0.00911012, 0.003),
}

# The paper's Table 3, above its diagonal.
TABLE_3 = [
    [-0.63, -0.63, -0.24, -0.09, -0.02, 0.03, -0.01, -0.01],
    [0.96, 0.15, 0.65, 0.01, -0.02, 0.00, 0.01],
    [0.15, 0.63, 0.01, -0.02, 0.00, 0.01],
    [-0.03, 0.01, -0.02, 0.00, 0.01],
    [0.00, 0.00, 0.00, 0.01],
    [0.06, 0.11, -0.28],
    [-0.09, 0.09],
    [-0.09],
]


def predictions(N, B_Kpi, B_KK, B_KSpi0, B_Kenu, r, delta, x, y):
    """The corrected yields and the external inputs, for numbers or Variables."""
    xp, yp = x * np.cos(delta) + y * np.sin(delta), y * np.cos(delta) - x * np.sin(delta)
    rws, z = r**2 + r * yp + (x**2 + y**2) / 2, r * np.cos(delta)
    yields = {
        "Kpi": N * B_Kpi * (1 + rws),
        "KK": N * B_KK * 2,
        "KSpi0": N * B_KSpi0 * 2,
        "Kpi,Kpi": N * B_Kpi**2 * ((1 + rws) ** 2 - 4 * z * (z + y)),
        "Kpi,KK": N * B_Kpi * B_KK * (1 + rws + 2 * z + y),
        "Kpi,KSpi0": N * B_Kpi * B_KSpi0 * (1 + rws - 2 * z - y),
        "Kpi,Kenu": N * B_Kpi * B_Kenu * (1 - y * z - r * x * np.sin(delta)),
        "KK,KSpi0": N * B_KK * B_KSpi0 * 4,
        "KK,Kenu": N * B_KK * B_Kenu * 2 * (1 + y),
        "KSpi0,Kenu": N * B_KSpi0 * B_Kenu * 2 * (1 - y),
    }
    return yields, {"R_WS": rws, "r2": r**2, "delta": delta, "x": x, "y": y, "xp2": xp**2, "yp": yp}


def mixing_model(counts=COUNTS, inputs=INPUTS, **options):
    yields, external = predictions(**{name: fw.Variable(name, x) for name, x in TRUTH.items()})
    return Yields(
        yields,
        counts,
        efficiency=EFFICIENCY,
        backgrounds=[Background("rho pi", PEAKING.sum(), PEAKING / PEAKING.sum())],
        systematics=[
            Systematic("tracking", efficiency=0.01 * TRACKS),
            Systematic("pi0 finding", efficiency=0.02 * NEUTRALS),
            Systematic("KS finding", efficiency=0.04 * NEUTRALS),
        ],
        externals=[External(name, external[name], *inputs[name]) for name in inputs],
        **options,
    )


def asimov_model():
    """With the data equal to their expectations."""
    yields, external = predictions(**TRUTH)
    counts = EFFICIENCY * list(yields.values()) + PEAKING
    return mixing_model(counts, {name: (external[name], INPUTS[name][1]) for name in INPUTS})


def main():
    model = mixing_model()
    fitter = fw.Fitter(model)
    result = fitter.fit(minos=["y", "delta"])
    result.print()
    print(f"\nErrors by source:\n{model.error_budget(result)}")
    compare_with_paper(asimov_model())

    toys = fitter.toys(10_000, truth=TRUTH, seed=1)
    print(f"\nToys: {toys.results.summary()}")
    for name in TRUTH:
        print(f"{name:8} pull {toys.pull_mean[name]:+.3f}, width {toys.pull_width[name]:.3f}")
    draw(toys, [fitter.profile(name) for name in ("y", "delta")])
    return toys


def compare_with_paper(model):
    result = fw.fit(model)
    ours, names = result.correlation_matrix(*TRUTH), list(TRUTH)
    print("\nCorrelations: ours above the diagonal, the paper's Table 3 below it")
    upper = np.triu_indices(len(names), 1)
    shown, paper = ours.copy(), np.concatenate(TABLE_3)
    shown.T[upper] = paper
    print(" " * 8 + "".join(f"{name:>8}" for name in names))
    for name, row in zip(names, shown, strict=True):
        print(f"{name:8}" + "".join(f"{x:8.2f}" for x in row))
    gaps = abs(ours[upper] - paper)
    far = [f"({names[i]}, {names[j]})" for i, j in np.transpose(upper)[gaps > 0.05]]
    print(f"{len(gaps) - len(far)} of {len(gaps)} agree within 0.05. These do not:", *far)
    print(
        f"The largest gap is {gaps.max():.2f}. The block of r, delta, x and y is not reproduced:\n"
        "it depends on errors of external inputs that the paper does not print."
    )
    alone = fw.fit(model.externals)
    print("\nHere the gain on y and delta comes from the external inputs, hardly from the yields:")
    for name in ("y", "delta"):
        print(
            f"error of {name}: {INPUTS[name][1]:.4g} as input, {alone.errors[name]:.4g} from the "
            f"seven inputs alone, {result.errors[name]:.4g} with the yields"
        )


def draw(toys, profiles):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 5, figsize=(17, 9), layout="constrained")
    for name, ax in zip(TRUTH, axes.flat, strict=False):
        fw.plot.pulls(toys.pulls[name], ax=ax).set_title(name)
    fw.plot.confidence_levels(toys.results, ax=axes.flat[-1])
    figure.savefig("d_mixing_toys.png")
    plt.close(figure)

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for profile, ax in zip(profiles, axes, strict=True):
        fw.plot.profile(profile, ax=ax)
    figure.savefig("d_mixing_profiles.png")
    plt.close(figure)


if __name__ == "__main__":
    main()
