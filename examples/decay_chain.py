"""B0 -> J/psi KS: the whole chain in one fit, and what it gains in mass resolution.

Simulated decays in a 1.5 T solenoid, in GeV and cm. Writes decay_chain.png.
"""

import numpy as np

import fitwright as fw
from fitwright import kinematics as kin

M_B0, M_JPSI, M_KS, M_MUON, M_PION = 5.27972, 3.0969, 0.497611, 0.1056584, 0.1395704
CTAU_B0, CTAU_KS = 0.0455, 2.684
TESLA = 1.5
PERIGEE = "d0 z0 phi tan_lambda q_over_pt"


def chain():
    field = kin.Field(TESLA, length="cm")
    mu1, mu2, pi1, pi2 = (
        kin.Track(name, PERIGEE, field=field, mass=mass, covariance=True)
        for name, mass in [("mu1", M_MUON), ("mu2", M_MUON), ("pi1", M_PION), ("pi2", M_PION)]
    )
    jpsi = kin.Decay("jpsi", [mu1, mu2], mass=M_JPSI, vertex="B0")
    ks = kin.Decay("ks", [pi1, pi2], mass=M_KS)
    return kin.Decay("B0", [jpsi, ks], vertex=jpsi.vertex, origin=kin.Vertex("pv"))


def main():
    events = simulate(20_000, seed=1)
    b0 = chain()
    result = fw.fit_each(b0, data=events, derived=b0.derived("mass p length"))
    print(result.summary())

    # Two circles cross twice, and now and then the pions' tracks fit at both places.
    astray = (
        abs(result.values["ks_length"] - events["true_ks_length"]) > 6 * result.errors["ks_length"]
    )
    print(f"{astray.sum()} KS vertices lie at the wrong crossing of the pions, and are left out")
    good = result.valid & ~astray
    for name in ("B0_x", "B0_z", "B0_p", "B0_length", "ks_x", "ks_z", "ks_p", "ks_length"):
        pulls = ((result.values[name] - events[f"true_{name}"]) / result.errors[name])[good]
        print(f"{name:10} pull {pulls.mean():+.3f}, width {pulls.std():.3f}")

    masses = {
        "measured tracks": mass_without_fit(events),
        "fitted chain": result.values["B0_mass"][result.valid],
    }
    widths = {label: np.ptp(np.percentile(m, [15.87, 84.13])) / 2 for label, m in masses.items()}
    for label, width in widths.items():
        print(f"B0 mass resolution, {label}: {1e3 * width:.1f} MeV")
    draw(masses, widths, result.p_value[result.valid])
    return widths


def mass_without_fit(events):
    total = 0
    for name, mass in [("mu1", M_MUON), ("mu2", M_MUON), ("pi1", M_PION), ("pi2", M_PION)]:
        phi, slope = events[f"{name}_phi"], events[f"{name}_tan_lambda"]
        p = np.array([np.cos(phi), np.sin(phi), slope]) / abs(events[f"{name}_q_over_pt"])
        total = total + np.array([*p, np.hypot(norm(p), mass)])
    return np.sqrt(total[3] ** 2 - norm(total[:3]) ** 2)


def draw(masses, widths, p_values):
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for label, mass in masses.items():
        text = f"{label}: {1e3 * widths[label]:.1f} MeV"
        left.hist(mass, 100, range=(5.2, 5.36), histtype="step", label=text)
    left.set(xlabel="B0 mass [GeV]", ylabel="events", ylim=(0, 1.3 * left.get_ylim()[1]))
    left.legend(loc="upper left")
    right.hist(p_values, 25, range=(0, 1), histtype="step")
    right.set(xlabel="confidence level", ylabel="events")
    figure.savefig("decay_chain.png")
    plt.close(figure)


# The rest simulates the events. Vectors are arrays of shape (3, events).


def simulate(count, seed):
    rng = np.random.default_rng(seed)
    size = 2 * count + 50  # some are lost to the acceptance
    pt, eta, phi = (
        rng.uniform(2, 8, size),
        rng.uniform(-1, 1, size),
        rng.uniform(0, 2 * np.pi, size),
    )
    b0 = pt * np.array([np.cos(phi), np.sin(phi), np.sinh(eta)])
    jpsi, ks = two_body(b0, M_B0, M_JPSI, M_KS, rng)
    points = {"pv": rng.normal(0, [[0.002], [0.002], [3.0]], (3, size))}
    points["B0"] = points["pv"] + b0 / M_B0 * rng.exponential(CTAU_B0, size)
    points["ks"] = points["B0"] + ks / M_KS * rng.exponential(CTAU_KS, size)

    events = {"true_B0_p": norm(b0), "true_ks_p": norm(ks)}
    events["true_B0_length"] = norm(points["B0"] - points["pv"])
    events["true_ks_length"] = norm(points["ks"] - points["B0"])
    for name, point in points.items():
        events |= {f"true_{name}_{axis}": x for axis, x in zip("xyz", point, strict=True)}
    for axis, x, sigma in zip("xyz", points["pv"], (0.001, 0.001, 0.002), strict=True):
        events |= {f"pv_{axis}": rng.normal(x, sigma), f"sig_pv_{axis}": np.full(size, sigma)}

    seen = np.hypot(*points["ks"][:2]) < 30
    muons = two_body(jpsi, M_JPSI, M_MUON, M_MUON, rng)
    pions = two_body(ks, M_KS, M_PION, M_PION, rng)
    for kind, point, momenta in (("mu", points["B0"], muons), ("pi", points["ks"], pions)):
        for k, charge in enumerate((1, -1)):
            events |= measure(f"{kind}{k + 1}", perigee(point, momenta[k], charge), rng)
            seen &= np.hypot(*momenta[k][:2]) > np.maximum(0.2, abs(momenta[k][2]) / 3)
    return {name: column[seen][:count] for name, column in events.items()}


def norm(vector):
    return np.linalg.norm(vector, axis=0)


def two_body(p, mass, m1, m2, rng):
    """An isotropic decay, seen in the laboratory."""
    rest_energy = (mass**2 + m1**2 - m2**2) / (2 * mass)
    direction = rng.normal(size=p.shape)
    q = np.sqrt(rest_energy**2 - m1**2) * direction / norm(direction)
    first = q + p * ((p * q).sum(axis=0) / (np.hypot(norm(p), mass) + mass) + rest_energy) / mass
    return first, p - first


def perigee(point, p, charge):
    """The parameters of the helix through `point`, where it passes closest to the z axis."""
    pt, phi = np.hypot(p[0], p[1]), np.arctan2(p[1], p[0])
    radius = pt / (-0.00299792458 * TESLA * charge)  # positive for a turn to the left
    centre = point[:2] + radius * np.array([-np.sin(phi), np.cos(phi)])
    left = np.sign(radius) * centre / norm(centre)
    phi0 = np.arctan2(-left[0], left[1])
    arc = radius * ((phi - phi0 + np.pi) % (2 * np.pi) - np.pi)
    d0 = (centre * left).sum(axis=0) - radius
    return np.array([d0, point[2] - arc * p[2] / pt, phi0, p[2] / pt, charge / pt])


def measure(name, true, rng):
    """Errors from the hits and from multiple scattering, correlated as a tracker's are."""
    scatter = abs(true[4])
    sigmas = np.hypot(
        [[0.0015], [0.0025], [3e-4], [4e-4], [1e-3]],
        scatter * [[0.003], [0.003], [8e-4], [8e-4], [5e-3]],
    )
    correlation = np.eye(5)
    for i, j, value in ((0, 2, -0.8), (1, 3, -0.8), (0, 4, -0.2), (2, 4, 0.35)):
        correlation[i, j] = correlation[j, i] = value
    values = true + sigmas * (np.linalg.cholesky(correlation) @ rng.normal(size=true.shape))
    names = PERIGEE.split()
    columns = {f"{name}_{a}": x for a, x in zip(names, values, strict=True)}
    for i, j in zip(*np.triu_indices(5), strict=True):
        columns[f"cov_{name}_{names[i]}_{names[j]}"] = correlation[i, j] * sigmas[i] * sigmas[j]
    return columns


if __name__ == "__main__":
    main()
