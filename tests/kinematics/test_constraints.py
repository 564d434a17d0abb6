"""The ready-made constraints, against the peers' answers, closed forms and brute force."""

import pickle

import numpy as np
import pytest
import vector
from scipy import optimize, stats

import fitwright as fw
from fitwright import kinematics as kin
from fitwright.expression import Symbol, Tape, hessian, jacobian
from fitwright.kinematics._breit_wigner import normal_score
from tests.kinematics.helpers import at_start
from tests.kinematics.reference_models import CASES
from tests.lagrange.kinfit_models import read_case

SIGMAS = np.array([2.0, 0.02, 0.03, 3.0, 0.03, 0.02])


def two_jets(values=(45.0, 1.0, 0.2, 50.0, 1.9, 2.4)):
    return [
        kin.Particle(name, "E theta phi", values[part], sigma=SIGMAS[part])
        for name, part in (("a", slice(3)), ("b", slice(3, 6)))
    ]


def summed(x):
    a, b = (vector.obj(pt=e * np.sin(t), theta=t, phi=p, E=e) for e, t, p in np.reshape(x, (2, 3)))
    return a + b


@pytest.mark.parametrize("case", ["bhabha", "pi0", "fourjet_4c", "fourjet_5c"])
def test_reference_cases(reference, case):
    data, expected = read_case(reference, case)
    terms, derived = CASES[case]()
    result = fw.fit_each(terms, data=data, derived=derived, backend="numpy")
    assert result.valid.all()
    assert (result.ndf == expected["ndf"]).all()
    assert result.chi2 == pytest.approx(expected["chi2"], abs=1e-6)
    names = [name[4:] for name in expected.dtype.names if name.startswith("fit_")]
    assert len(names) >= 7
    for name in names:
        error = expected[f"err_{name}"]
        assert abs((result.values[name] - expected[f"fit_{name}"]) / error).max() < 1e-5
        assert result.errors[name] == pytest.approx(error, rel=1e-5)


def test_top_pairs_reach_the_lowest_minimum_from_both_roots(reference):
    data, expected = read_case(reference, "ttbar")
    terms, derived = CASES["ttbar"](own_start=True)
    result = fw.fit_assignments(terms, data=data, derived=derived)
    assert result.valid.all()
    assert (result.columns["row"] == np.arange(500)).all()
    assert np.count_nonzero(abs(result.chi2 - expected["chi2_best"]) < 1e-5) >= 495
    same = abs(result.chi2 - expected["chi2"]) < 1e-5
    assert same.sum() >= 465
    for name in ("mtop", "nu_pz", "nu_px", "q1_Et", "bl_phi"):
        shift = (result.values[name] - expected[f"fit_{name}"]) / expected[f"err_{name}"]
        assert abs(shift[same]).max() < 1e-4
    assert result.errors["mtop"][same] == pytest.approx(expected["err_mtop"][same], rel=1e-4)


@pytest.mark.parametrize("coordinates", ["px py", "pt phi"])
def test_neutrino_roots_give_the_parent_mass(coordinates):
    tau = kin.Particle("tau", "px py pz", [20, 5, 30], mass=1.8, sigma=1)
    missing = vector.obj(px=-10, py=14)
    nu = kin.MissingMomentum(
        "nu", coordinates, missing, mass=3.0, sigma=1.0, partner=tau, parent_mass=80.4
    )
    roots = [at_start(root) for root in nu.roots]
    assert abs(roots[0]) < abs(roots[1])
    assert at_start(nu.pz) == roots[0]
    for pz in roots:
        pair = vector.obj(px=20, py=5, pz=30, mass=1.8) + vector.obj(px=-10, py=14, pz=pz, mass=3)
        assert pair.mass == pytest.approx(80.4)


def test_a_transverse_balance_needs_no_longitudinal_momentum():
    jet = kin.Particle("jet", "px py pz", [30, 10, 5], sigma=3.0)
    met = kin.MissingMomentum("met", values=[-25, -10], sigma=lambda px, py: 4.0)
    result = fw.fit(kin.Conservation([jet, met], components="px py"))
    assert (result.valid, result.ndf) == (True, 2)
    assert result.chi2 == pytest.approx(1.0)


BEAM = vector.obj(px=0, py=0, pz=0, E=240)
EXACT = {
    "mass": (lambda s: kin.Mass(s, 80.4), lambda p: p.mass - 80.4),
    "energy": (lambda s: kin.Energy(s, 100), lambda p: p.E - 100),
    "momentum": (lambda s: kin.Momentum(s, 40), lambda p: p.p - 40),
    "missing": (lambda s: kin.MissingMass(BEAM, s, 135), lambda p: (BEAM - p).mass - 135),
    "pz": (lambda s: kin.Conservation(s, (0, 0, 9, 0), components="pz"), lambda p: p.pz - 9),
}


@pytest.mark.parametrize("kind", EXACT)
def test_exact_constraints_against_slsqp(kind):
    term, residual = EXACT[kind]
    result, start = fw.fit(term(two_jets())), np.array([45.0, 1.0, 0.2, 50.0, 1.9, 2.4])
    constraint = {"type": "eq", "fun": lambda w: residual(summed(start + SIGMAS * w))}
    peer = optimize.minimize(lambda w: w @ w, np.zeros(6), constraints=constraint, tol=1e-12)
    assert (result.valid, result.ndf) == (True, 1)
    assert result.chi2 == pytest.approx(peer.fun, rel=1e-6)
    assert np.asarray(result.values) == pytest.approx(start + SIGMAS * peer.x, rel=1e-5)


def breit_wigner_score(mass, pole, width):
    return stats.norm.isf(stats.cauchy.sf(mass, pole, width / 2))


SOFT = {
    "gauss": (lambda s: kin.Mass(s, 80.4, sigma=2), lambda p: [(p.mass - 80.4) / 2]),
    "breit-wigner": (
        lambda s: kin.Mass(s, 80.4, width=2.1),
        lambda p: [breit_wigner_score(p.mass, 80.4, 2.1)],
    ),
    "beam spread": (
        lambda s: kin.Conservation(s, (0, 0, 9, 99), components="pz E", sigma=[1, 2]),
        lambda p: [p.pz - 9, (p.E - 99) / 2],
    ),
    "equal masses": (
        lambda s: kin.EqualMasses(s, (0, 0, 0, 79), sigma=3),
        lambda p: [(p.mass - 79) / 3],
    ),
}


@pytest.mark.parametrize("kind", SOFT)
def test_soft_constraints_against_least_squares(kind):
    term, residuals = SOFT[kind]
    start = np.array([45.0, 1.0, 0.2, 50.0, 1.9, 2.4])
    peer = optimize.least_squares(
        lambda w: [*w, *residuals(summed(start + SIGMAS * w))], np.zeros(6), xtol=1e-14, ftol=1e-14
    )
    single = fw.fit(term(two_jets()))
    batch = fw.fit_each(term(two_jets()), data={"event": [0]}, backend="numpy")[0]
    for result in (single, batch):
        assert (result.valid, result.ndf) == (True, len(peer.fun) - 6)
        assert result.chi2 == pytest.approx(2 * peer.cost, rel=1e-6)
        assert np.asarray(result.values) == pytest.approx(start + SIGMAS * peer.x, rel=1e-5)


def test_the_breit_wigner_score_and_its_derivatives():
    x = Symbol()
    score = normal_score(x)
    tape = Tape.record([x], [score, jacobian([score], [x])[0][0], hessian(score, [x])[0, 0]])
    points = np.concatenate([[0.0], np.logspace(-9, 9, 60), -np.logspace(-9, 9, 60)])
    z, slope, bend = tape.evaluate([points])
    exact = np.sign(points) * stats.norm.isf(np.arctan2(1, abs(points)) / np.pi)
    exact_slope = stats.cauchy.pdf(points) / stats.norm.pdf(exact)
    exact_bend = exact_slope * (exact * exact_slope - 2 * points / (1 + points**2))
    assert z == pytest.approx(exact, rel=1e-12, abs=1e-14)
    assert slope == pytest.approx(exact_slope, rel=1e-9, abs=0)
    assert bend == pytest.approx(exact_bend, rel=1e-6, abs=1e-14)


def test_a_breit_wigner_mass_keeps_the_confidence_level_flat():
    rng = np.random.default_rng(1)
    mass = 80.4 + 1.05 * rng.standard_cauchy(3000)
    boson = kin.Particle("W", "px py pz mass", [1, 2, 3, "m"], sigma=0.05, fixed="px py pz")
    data = {"m": rng.normal(mass, 0.05)}
    result = fw.fit_each(kin.Mass(boson, 80.4, width=2.1), data=data)
    assert result.valid.all()
    assert stats.kstest(result.p_value, "uniform").pvalue > 0.01


@pytest.mark.parametrize("sigma", [None, 1.0])
def test_a_fitted_mass_takes_the_error_of_the_system(sigma):
    jets, mass = two_jets(), fw.Variable("m", 70.0)
    result = fw.fit(kin.Mass(jets, mass, sigma=sigma))
    before = fw.fit(jets).propagate(sum(jets).mass)
    assert result.values[mass] == pytest.approx(before.value)
    assert result.errors[mass] == pytest.approx(np.hypot(before.error, sigma or 0))


def test_a_missing_mass_of_zero_from_a_negative_square():
    jets = two_jets()
    beam = vector.obj(px=0, py=0, pz=0, E=130)
    assert (beam - summed([45, 1, 0.2, 50, 1.9, 2.4])).mass2 < 0
    nu = kin.Particle(
        "nu", "px py pz", kin.FourVector(0, 0, 0, 130) - sum(jets), mass=0, unmeasured=True
    )
    by_mass, by_balance = (
        fw.fit(term)
        for term in (kin.MissingMass(beam, jets, 0), kin.Conservation([*jets, nu], beam))
    )
    assert (by_mass.valid, by_balance.valid, by_mass.ndf, by_balance.ndf) == (True, True, 1, 1)
    assert by_mass.chi2 == pytest.approx(by_balance.chi2)
    assert by_mass.chi2 > 0.1


def test_a_covariance_reaches_the_fit_however_the_particle_is_used():
    matrix = [[1.0, 0.8, 0], [0.8, 1.0, 0], [0, 0, 1.0]]
    a = kin.Particle("a", "px py pz", [1, 2, 3], covariance=matrix)
    ready = kin.Conservation(a + a, (4, 0, 0, 0), components="px")
    raw = fw.Constraint((a + a).px, 4)
    for terms in (ready, [a, ready, a], raw, pickle.loads(pickle.dumps(raw))):
        result = fw.fit(terms)
        assert result.values["a_py"] == pytest.approx(2.8)
        assert result.chi2 == pytest.approx(1.0)


def test_azimuths_near_pi_fit_as_they_do_elsewhere():
    turns = np.array([0.0, np.pi - 0.2 - 1e-9, np.pi - 0.2, np.pi - 0.2 + 1e-9, -np.pi - 2.4, 40])
    data = {"a": (0.2 + turns + np.pi) % (2 * np.pi) - np.pi, "b": 2.4 + turns}
    a, b = two_jets((45.0, 1.0, "a", 50.0, 1.9, "b"))
    derived = {"opening": b.delta_phi(a), "pt": (a + b).pt}
    result = fw.fit_each(kin.Mass(a + b, 70), data=data, derived=derived, backend="numpy")
    assert result.valid.all()
    for column in (result.chi2, *map(result.values.get, derived), result.pulls["a_phi"]):
        assert column == pytest.approx(column[0], rel=1e-6)


@pytest.mark.parametrize("theta", [0.0, np.pi, 1e-12])
def test_a_photon_along_the_beam(theta):
    other = theta + 0.1 if theta < 1 else theta - 0.1
    a = kin.Particle("a", "E theta phi", [1.0, theta, 0.0], sigma=[0.05, 0.002, 0.01])
    b = kin.Particle("b", "E theta phi", [2.0, other, 0.0], sigma=[0.05, 0.002, 0.01])
    derived = {name: getattr(a, name) for name in ("pt", "Et", "theta", "phi", "p", "mass")}
    result = fw.fit_each(kin.Mass(a + b, 0.135), data={"n": [0]}, derived=derived, backend="numpy")
    assert result.valid.all()
    assert np.isfinite([*result.values.values(), *result.errors.values()]).all()
    e1, t1, e2, t2 = (result.values[name][0] for name in ("a_E", "a_theta", "b_E", "b_theta"))
    assert 2 * np.sqrt(e1 * e2) * np.sin(abs(t2 - t1) / 2) == pytest.approx(0.135)


def test_an_angle_that_has_no_error_along_the_beam_is_noted():
    photon = kin.Particle("g", "px py pz", ["px", 0, 5], sigma=0.1)
    options = {"data": {"px": [0.0, 1.0]}, "derived": {"theta": photon.theta}, "backend": "numpy"}
    result = fw.fit_each(kin.Energy(photon, 5.2), **options)
    assert result.notes.tolist() == [fw.Note.DERIVED_NOT_FINITE, 0]


def test_hopeless_photons_get_a_status():
    photons = vector.array({"px": [0, 0.1, 0], "py": [0, 0, 1.0], "pz": [1, 1, 1.0], "M": [0] * 3})
    other = vector.array({"px": [0.1, 0.1, 0], "py": [0, 0, 1.2], "pz": [1, 1, 1.0], "M": [0] * 3})
    a, b = (kin.Particle(name, "E eta phi", sigma=[0.05, 0.01, 0.01]) for name in "ab")
    data = kin.table(a=photons, b=other)
    result = fw.fit_each(kin.Mass(a + b, 0.135), data=data, backend="numpy")
    assert result.status[0] == fw.Status.BAD_INPUT  # eta is infinite
    assert result.valid[2]
    assert (np.isfinite(result.chi2) == result.valid).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda s: kin.Mass(s, -1), "negative"),
        (lambda s: kin.Mass(s[0], 1), "already fixed"),
        (lambda s: kin.Mass(s, 80, sigma=1, width=1), "not both"),
        (lambda s: kin.Mass(s, 80, width=0), "must be positive"),
        (lambda s: kin.Mass(s, 80, sigma=-1), "must be positive"),
        (lambda s: kin.Momentum(s, 0), "at rest"),
        (lambda s: kin.EqualMasses(s), "two or more"),
        (lambda s: kin.Conservation(s, sigma=[1, 2]), "a sigma for each"),
        (lambda s: kin.Conservation(s, components="pt"), "no component named 'pt'"),
        (lambda s: kin.MissingMomentum("nu", "px pz"), "must be 'px py'"),
        (lambda s: kin.MissingMomentum("nu", partner=s[0]), "both a partner and a parent_mass"),
    ],
)
def test_bad_constraints_are_refused(build, message):
    with pytest.raises(fw.FitwrightError, match=message):
        build(two_jets())
