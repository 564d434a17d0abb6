"""The cases of the kinfit reference folder, written with the building blocks."""

import numpy as np

import fitwright as fw
from fitwright import kinematics as kin
from tests.lagrange.kinfit_models import ELECTRON_MASS, PI0_MASS, W_MASS


def bhabha():
    bm, bp, em, ep = (
        kin.Particle(name, "px py pz", mass=ELECTRON_MASS, covariance=True)
        for name in ("bm", "bp", "em", "ep")
    )
    photon = kin.Particle("g", "E theta phi", {"E": (bm + bp - em - ep).E}, unmeasured="E")
    return [kin.Conservation([em, ep, photon], [bm, bp])], {}


def pi0():
    pair = kin.Particle("g1", "E theta phi") + kin.Particle("g2", "E theta phi")
    return [kin.Mass(pair, PI0_MASS)], {"pi0_E": pair.E}


def fourjet_4c(equal_masses=False):
    jets = [kin.Particle(f"j{k}", "E theta phi") for k in range(1, 5)]
    terms = [kin.Conservation(jets, (0, 0, 0, 240))]
    if equal_masses:
        terms.append(kin.EqualMasses(jets[:2], jets[2:]))
    return terms, {"m12": (jets[0] + jets[1]).mass}


def fourjet_5c():
    return fourjet_4c(equal_masses=True)


def ttbar(own_start=False):
    bh, q1, q2, bl, lep = (kin.Particle(n, "Et eta phi") for n in ("bh", "q1", "q2", "bl", "lep"))
    nu = kin.MissingMomentum("nu", covariance=True, partner=lep, parent_mass=W_MASS)
    if not own_start:
        nu["pz"].value = fw.Observable("start_nu_pz")
    top = bh + q1 + q2
    return [
        kin.Mass(q1 + q2, W_MASS),
        kin.Mass(lep + nu, W_MASS),
        kin.EqualMasses(top, bl + lep + nu),
    ], {"mtop": top.mass}


CASES = {f.__name__: f for f in (bhabha, pi0, fourjet_4c, fourjet_5c, ttbar)}


def repeated(table, times):
    return {name: np.tile(table[name], times) for name in table.dtype.names}
