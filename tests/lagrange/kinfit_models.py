"""The cases of the kinfit reference folder, written as raw expressions.

`column` makes an input: an Observable for a fit of each event, or one event's number.
"""

import numpy as np

import fitwright as fw

ELECTRON_MASS, PI0_MASS, W_MASS = 0.00051099895, 0.1349768, 80.4


def independent(column, name, components):
    names = [f"{name}_{c}" for c in components]
    return [fw.Variable(n, column(n), sigma=column(f"sig_{n}")) for n in names]


def correlated(column, name, components):
    variables = [fw.Variable(f"{name}_{c}", column(f"{name}_{c}")) for c in components]
    matrix = [
        [column(f"cov_{name}_{min(a, b)}_{max(a, b)}") for b in components] for a in components
    ]
    return variables, fw.Covariance(variables, matrix)


def from_angles(energy, theta, phi):
    transverse = energy * np.sin(theta)
    return np.array(
        [transverse * np.cos(phi), transverse * np.sin(phi), energy * np.cos(theta), energy]
    )


def from_momentum(px, py, pz, mass=0.0):
    return np.array([px, py, pz, np.sqrt(px**2 + py**2 + pz**2 + mass**2)])


def mass(p):
    return np.sqrt(p[3] ** 2 - p[0] ** 2 - p[1] ** 2 - p[2] ** 2)


def bhabha(column=fw.Observable):
    leptons = [correlated(column, name, ["px", "py", "pz"]) for name in ("bm", "bp", "em", "ep")]
    bm, bp, em, ep = (from_momentum(*p, ELECTRON_MASS) for p, _ in leptons)
    energy = fw.Variable("g_E", column("start_g_E"))
    photon = from_angles(energy, *independent(column, "g", ["theta", "phi"]))
    return [c for _, c in leptons] + [fw.Constraint(x) for x in bm + bp - em - ep - photon], {}


def pi0(column=fw.Observable):
    g1, g2 = (from_angles(*independent(column, g, ["E", "theta", "phi"])) for g in ("g1", "g2"))
    return [fw.Constraint(mass(g1 + g2), PI0_MASS)], {"pi0_E": g1[3] + g2[3]}


def fourjet_4c(column=fw.Observable, equal_masses=False):
    jets = [from_angles(*independent(column, f"j{k}", ["E", "theta", "phi"])) for k in range(1, 5)]
    terms = [fw.Constraint(x, total) for x, total in zip(sum(jets), [0, 0, 0, 240], strict=True)]
    if equal_masses:
        terms.append(fw.Constraint(mass(jets[0] + jets[1]), mass(jets[2] + jets[3])))
    return terms, {"m12": mass(jets[0] + jets[1])}


def fourjet_5c(column=fw.Observable):
    return fourjet_4c(column, equal_masses=True)


def ttbar(column=fw.Observable):
    def massless(name):
        et, eta, phi = independent(column, name, ["Et", "eta", "phi"])
        return et * np.array([np.cos(phi), np.sin(phi), np.sinh(eta), np.cosh(eta)])

    bh, q1, q2, bl, lepton = map(massless, ["bh", "q1", "q2", "bl", "lep"])
    missing, covariance = correlated(column, "nu", ["px", "py"])
    neutrino = from_momentum(*missing, fw.Variable("nu_pz", column("start_nu_pz")))
    top = mass(bh + q1 + q2)
    return [
        covariance,
        fw.Constraint(mass(q1 + q2), W_MASS),
        fw.Constraint(mass(lepton + neutrino), W_MASS),
        fw.Constraint(top - mass(bl + lepton + neutrino)),
    ], {"mtop": top}


CASES = {f.__name__: f for f in (bhabha, pi0, fourjet_4c, fourjet_5c, ttbar)}


def read_case(reference, name):
    """The input and the expected table."""
    folder = reference / "kinfit"
    paths = folder / f"{name.split('_')[0]}_input.csv", folder / f"{name}_expected.csv"
    return [np.genfromtxt(path, delimiter=",", names=True) for path in paths]
