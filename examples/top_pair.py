"""Semileptonic top pairs: every assignment of the jets, and both roots of the neutrino.

Simulated events with three to six jets, in GeV. Writes top_pair.png.
"""

import numpy as np

import fitwright as fw
from fitwright import kinematics as kin

M_TOP, M_W = 172.5, 80.4
ROLES = ("bh", "q1", "q2", "bl")


def fit_top_pairs(events):
    bh, q1, q2, bl = (kin.Particle(name, "pt eta phi", sigma=jet_errors) for name in ROLES)
    lepton = kin.Particle("lepton", "pt eta phi", sigma=lepton_errors)
    nu = kin.MissingMomentum("met", sigma=12.0, partner=lepton, parent_mass=M_W)
    top = bh + q1 + q2
    return fw.fit_assignments(
        kin.Mass(q1 + q2, M_W),
        kin.Mass(lepton + nu, M_W),
        kin.EqualMasses(top, bl + lepton + nu),
        data=events,
        roles={"jet": [bh, q1, q2, bl]},
        symmetric=[(q1, q2)],
        require=(bh.column("btag") > 0) & (bl.column("btag") > 0),
        derived={"mtop": top.mass},
    )


def jet_errors(pt, eta, phi):
    return np.hypot(0.8 * np.sqrt(pt), 0.05 * pt), 0.02, 0.02


def lepton_errors(pt, eta, phi):
    return 0.02 * pt, 0.001, 0.001


def main():
    events, truth = simulate(5000, seed=1)
    result = fit_top_pairs(events)
    print(result.summary())
    print(f"{result.columns['candidates'].sum()} assignments were fitted, from two starts each")

    bh, q1, q2, bl = (result.columns[f"index_{name}"] for name in ROLES)
    found = np.transpose([bh, np.minimum(q1, q2), np.maximum(q1, q2), bl])
    right = (found == truth["jets"]).all(axis=1)
    good = result.valid & (result.p_value > 0.05)
    print(f"The best assignment is right in {right[good].mean():.0%} of the events with p > 0.05")
    masses = {
        "measured": truth["mass"][good & right],
        "fitted": result.values["mtop"][good & right],
    }
    for label, mass in masses.items():
        print(f"Top mass for those, {label}: {mass.mean():.1f} GeV, resolution {mass.std():.1f}")
    draw(masses | {"fitted, wrong jets": result.values["mtop"][good & ~right]})
    return masses


def draw(masses):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(layout="constrained")
    for label, mass in masses.items():
        ax.hist(mass, 75, range=(100, 250), histtype="step", label=label)
    ax.set(xlabel="top mass [GeV]", ylabel="events")
    ax.legend()
    figure.savefig("top_pair.png")
    plt.close(figure)


# The rest simulates the events. Momenta are arrays of shape (3, events).


def simulate(count, seed):
    """The table, and the truth: which jets are right, and their measured three-jet mass."""
    rng = np.random.default_rng(seed)
    size = 4 * count + 50  # some are lost to the acceptance
    tops = rng.normal(0, [[80], [80], [150]], (2, 3, size))
    (bh, w_hadronic), (bl, w_leptonic) = (decay(top, M_TOP, M_W, rng) for top in tops)
    (q1, q2), (lepton, nu) = (decay(w, M_W, 0.0, rng) for w in (w_hadronic, w_leptonic))
    radiation = rng.normal(0, [[30], [30], [50]], (2, 3, size))
    jets = np.array([measure(p, jet_errors, rng) for p in (bh, q1, q2, bl, *radiation)])
    lepton = measure(lepton, lepton_errors, rng)
    seen = (jets[:, 0] > 25) & (abs(jets[:, 1]) < 2.5)
    chosen = np.flatnonzero(seen[0] & seen[3] & (seen.sum(axis=0) > 2) & (lepton[0] > 25))[:count]
    jets, seen = jets[..., chosen], seen[:, chosen]

    events = {"lepton": dict(zip(("pt", "eta", "phi"), lepton[:, chosen], strict=True))}
    events["met"] = dict(zip(("px", "py"), rng.normal(nu[:2, chosen], 12.0), strict=True))
    order = np.argsort(np.where(seen, -jets[:, 0], 0), axis=0)
    lists = [column[:n] for column, n in zip(order.T, seen.sum(axis=0), strict=True)]
    events["jet"] = {"btag": [np.isin(own, (0, 3)) for own in lists]}
    for k, name in enumerate(("pt", "eta", "phi")):
        events["jet"][name] = [jets[own, k, event] for event, own in enumerate(lists)]

    index = np.argsort(order, axis=0)[:4]
    index[1:3] = np.sort(index[1:3], axis=0)
    pt, eta, phi = jets[:3].transpose(1, 0, 2)
    px, py, pz, e = (pt * [np.cos(phi), np.sin(phi), np.sinh(eta), np.cosh(eta)]).sum(axis=1)
    return events, {"jets": index.T, "mass": np.sqrt(abs(e**2 - px**2 - py**2 - pz**2))}


def decay(p, mass, other_mass, rng):
    """An isotropic decay to a massless particle and another, seen in the laboratory."""
    direction = rng.normal(size=p.shape)
    size = (mass**2 - other_mass**2) / (2 * mass)
    q = size * direction / np.linalg.norm(direction, axis=0)
    energy = np.hypot(np.linalg.norm(p, axis=0), mass)
    first = q + p * ((p * q).sum(axis=0) / (energy + mass) + size) / mass
    return first, p - first


def measure(p, errors, rng):
    pt = np.hypot(p[0], p[1])
    true = pt, np.arcsinh(p[2] / pt), np.arctan2(p[1], p[0])
    return np.array([rng.normal(x, sigma) for x, sigma in zip(true, errors(*true), strict=True)])


if __name__ == "__main__":
    main()
