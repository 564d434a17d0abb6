"""Tracks, vertices and chains, against the integrated motion and against pulls."""

import pickle

import numpy as np
import pytest
import vector
from scipy import stats
from scipy.integrate import solve_ivp

import fitwright as fw
from examples import decay_chain
from fitwright import kinematics as kin
from tests.kinematics.helpers import at_start

STATE = "x y z px py pz"
FIELD = kin.Field(1.5, length="cm")
KICK = 0.00299792458  # GeV for a tesla and a centimetre


def flown(point, momentum, charge, tesla, length):
    """The state after a path of this length, by integrating the Lorentz force."""
    field = np.array(tesla if np.ndim(tesla) else [0, 0, tesla], float)

    def motion(_, state):
        direction = state[3:] / np.linalg.norm(state[3:])
        return [*direction, *(KICK * charge * np.cross(direction, field))]

    end = solve_ivp(motion, (0, length), [*point, *momentum], "DOP853", rtol=1e-12, atol=1e-12)
    return end.y[:, -1]


def track(name, point, momentum, charge, tesla, length, mass=0.14):
    """Measured without noise, `length` downstream of where it was made."""
    return kin.Track(
        name,
        STATE,
        flown(point, momentum, charge, tesla, length),
        field=kin.Field(tesla, length="cm"),
        charge=charge,
        mass=mass,
        sigma=[0.01] * 3 + [0.002] * 3,
    )


def position(result, vertex):
    return [result.values[x] for x in vertex.position]


def line(name, point, direction, sigma=0.01):
    values = [*point, *direction]
    return kin.Track(name, STATE, values, field=None, sigma=[sigma] * 3 + [1e-3] * 3)


@pytest.mark.parametrize("tesla", [1.5, -3.8, 1e-9, 0.0, (0, 1.1, 0), (0.6, -0.9, 1.2)], ids=str)
@pytest.mark.parametrize("lengths", [(40, 25), (-30, 45)])
def test_helices_meet_where_the_integrated_motion_began(tesla, lengths):
    vertex, momenta = [3.0, -2.0, 5.0], np.array([[0.3, 0.1, 0.2], [-0.1, 0.4, -0.3]])
    a = track("a", vertex, momenta[0], 1, tesla, lengths[0])
    b = track("b", vertex, momenta[1], -2, tesla, lengths[1])
    decay = kin.Decay("v", [a, b])
    assert [at_start(x) for x in decay.vertex.position] == pytest.approx(vertex, abs=1e-7)
    result = fw.fit(decay)
    assert (result.valid, result.ndf) == (True, 1)
    assert result.chi2 < 1e-12
    for daughter, momentum in zip((a, b), momenta, strict=True):
        found = [result.propagate(x).value for x in decay.momentum_of(daughter).momentum]
        assert found == pytest.approx(momentum, abs=1e-9)


def test_a_charged_mother_flies_along_its_own_helix():
    """Xi- -> Lambda pi-, Lambda -> p pi-."""
    origin, start = [0.1, 0.0, -1.0], np.array([0.9, 0.5, 0.6])
    xi_end = flown(origin, start, -1, 4.0, 30.0)
    pion = np.array([0.1, 0.15, 0.02])
    neutral = xi_end[3:] - pion
    far = xi_end[:3] + 12.0 * neutral / np.linalg.norm(neutral)
    proton = 0.8 * neutral + [0.03, -0.05, 0.06]
    tracks = [
        track("p", far, proton, 1, 4.0, 20, 0.938),
        track("pi", far, neutral - proton, -1, 4.0, 15),
    ]
    strange = kin.Decay("lambda", tracks)
    primary = kin.Vertex("pv", origin, sigma=0.002)
    xi = kin.Decay(
        "xi", [strange, track("bachelor", xi_end[:3], pion, -1, 4.0, 18)], origin=primary
    )
    result = fw.fit(pickle.loads(pickle.dumps(xi)))
    assert (result.valid, result.ndf) == (True, 4)
    assert result.chi2 < 1e-10
    found = {name: result.propagate(x).value for name, x in xi.derived("length ctau mass").items()}
    assert (found["xi_length"], found["lambda_length"]) == pytest.approx((30.0, 12.0))
    assert found["xi_ctau"] == pytest.approx(30 * found["xi_mass"] / np.linalg.norm(start))
    across = result.propagate(xi.flight().transverse_length).value
    assert across == pytest.approx(30 * np.hypot(0.9, 0.5) / np.linalg.norm(start))
    assert result.propagate(xi.flight(strange).length).value == pytest.approx(12.0)


@pytest.mark.parametrize("size", ["q_over_p", "q_over_pt", "omega", "pt"])
def test_perigee_conventions(size):
    point, momentum = np.array([4.0, 1.0, 2.0]), np.array([0.5, 0.3, 0.4])
    reference = np.array([0.2, -0.1, 1.0])
    d0, z0, phi, slope, q_over_pt = decay_chain.perigee(point - reference, momentum, -1)
    sizes = {"q_over_pt": q_over_pt, "omega": q_over_pt * KICK * 1.5, "pt": -1 / q_over_pt}
    sizes["q_over_p"] = -1 / np.linalg.norm(momentum)
    perigee = kin.Track(
        "a",
        f"d0 z0 phi theta {size}",
        [d0, z0, phi, np.arctan2(1, slope), sizes[size]],
        field=FIELD,
        charge=-1 if size == "pt" else None,
        reference=reference,
        sigma=1e-4,
    )
    decay = kin.Decay("v", [perigee, track("b", point, [0.1, -0.6, 0.0], 1, 1.5, 10)])
    result = fw.fit(decay)
    assert position(result, decay.vertex) == pytest.approx(point, abs=1e-8)
    assert result.chi2 < 1e-10


def test_units_and_a_parametrisation_of_ones_own():
    def in_millimetres(x, y, z, px, py, pz):
        return 10 * x, 10 * y, 10 * z, 1e3 * px, 1e3 * py, 1e3 * pz, 1.0

    field, vertex = kin.Field("B", length="mm", momentum="MeV"), [1.0, 2.0, 3.0]
    tracks = [
        kin.Track(name, in_millimetres, flown(vertex, p, 1, 2.0, 30), field=field, sigma=1e-3)
        for name, p in (("a", [0.3, 0.1, 0.2]), ("b", [0, 0.5, -0.1]), ("c", [-0.4, 0.2, 0.9]))
    ]
    decay = kin.Decay("v", tracks)
    result = fw.fit(decay, data={"B": 2.0})
    assert position(result, decay.vertex) == pytest.approx([10, 20, 30])
    assert result.ndf == 3


def test_straight_tracks_and_a_beam_spot_against_the_closed_form():
    """With exact slopes the vertex is a linear fit. One track runs along the beam."""
    slopes = np.array([[0, 0], [0.2, 0.1], [-0.1, 0.3], [2.0, -0.5]])
    hits = np.random.default_rng(3).normal(slopes * 10, 0.02)
    tracks = [
        kin.Track(
            f"t{k}",
            "x y z tx ty p",
            [*hit, 10, *slope, 1],
            field=None,
            sigma=0.02,
            fixed="z tx ty p",
        )
        for k, (hit, slope) in enumerate(zip(hits, slopes, strict=True))
    ]
    design = np.vstack([[[1, 0, -tx], [0, 1, -ty]] for tx, ty in slopes]) / 0.02
    target = (hits - 10 * slopes).ravel() / 0.02
    spot = kin.Vertex("beam", [0.01, 0, 0], sigma=[0.01, 0.02, 5])
    with_spot = np.vstack([design, np.diag([100, 50, 0.2])]), np.append(target, [1, 0, 0])
    for vertex, (a, b) in ((None, (design, target)), (spot, with_spot)):
        decay = kin.Decay("v", tracks, vertex=vertex)
        result, (best, chi2, *_) = fw.fit(decay), np.linalg.lstsq(a, b)
        assert position(result, decay.vertex) == pytest.approx(best, abs=1e-8)
        assert (result.chi2, result.ndf) == (pytest.approx(chi2[0]), len(a) - 3)
        covariance = result.reduced_covariance(*decay.vertex.position)
        assert covariance == pytest.approx(np.linalg.inv(a.T @ a), rel=1e-6)


def test_a_neutral_mother_may_fly_along_the_field():
    momenta = [0.2, 0.1, 1.0], [-0.2, -0.1, 2.0]
    tracks = [
        track(n, [0, 0, 9], p, q, 1.5, 20) for n, p, q in zip("ab", momenta, (1, -1), strict=True)
    ]
    for own in tracks:
        own.charge = fw.Observable(f"{own.name}_charge")
    decay = kin.Decay("v", tracks, origin=kin.Vertex("target", [0, 0, 0], fixed=True))
    result = fw.fit(decay, data={"a_charge": 1, "b_charge": -1})
    assert (result.valid, result.ndf) == (True, 3)
    assert result.values["v_z"] == pytest.approx(9.0)


def test_transverse_pointing_ignores_z_and_a_length_has_a_sign():
    decay = kin.Decay("v", [line("a", [3, 0, 4], [1, 0.5, 1]), line("b", [3, 0, 4], [2, -0.5, 3])])
    for x, length in ((0, 5.0), (6, -5.0)):
        beam = kin.Vertex("beam", [x, 0, 70], sigma=0.01, unmeasured="z")
        pointing = kin.Pointing(decay, beam, transverse=True)
        result = fw.fit(pointing)
        assert (result.valid, result.ndf) == (True, 2)
        assert result.chi2 < 1e-12
        assert result.propagate(pointing.length).value == pytest.approx(length)


def test_photons_fly_from_the_fitted_vertex():
    vertex, photons = np.array([10.0, 5.0, -8.0]), np.array([[0.5, 0.1, 0.2], [0.3, 0.2, 0.05]])
    energies = np.linalg.norm(photons, axis=1)
    clusters = [
        kin.Cluster(f"g{k}", [e, *(vertex + 90 * p / e)], sigma=[0.02, 0.5, 0.5], fixed="z")
        for k, (e, p) in enumerate(zip(energies, photons, strict=True))
    ]
    mass = np.sqrt(energies.sum() ** 2 - (photons.sum(axis=0) ** 2).sum())
    charged = kin.Decay("pipi", [line("a", vertex, [1, 0, 0]), line("b", vertex, [0, 1, 0])])
    pi0 = kin.Decay("pi0", clusters, vertex=charged.vertex, mass=mass)
    kaon = kin.Decay("K", [charged, pi0], vertex=charged.vertex)
    result = fw.fit(kaon)
    assert (result.valid, result.ndf) == (True, 2)
    assert result.chi2 < 1e-12
    total = [result.propagate(x).value for x in kaon.momentum]
    assert total == pytest.approx(photons.sum(axis=0) + np.array([1, 1, 0]))


def test_a_constraint_on_a_decay_brings_its_vertex():
    a = track("a", [1, 2, 3], [0.3, 0.1, 0.2], 1, 1.5, 10)
    decay = kin.Decay("v", [a, track("b", [1, 2, 3], [0, 0.4, 0], -1, 1.5, 10)])
    for term in (kin.Mass(decay + 0, 0.5), fw.Constraint(decay.mass, 0.5)):
        assert fw.fit(term).ndf == 2


@pytest.mark.parametrize("offset", [0.0, 0.01, 1.0])
def test_parallel_tracks_have_no_vertex(offset):
    decay = kin.Decay("v", [line("a", [0, 0, 0], [1, 1, 0]), line("b", [0, 0, offset], [1, 1, 0])])
    named = fw.Status.UNDETERMINED, fw.Status.NOT_MINIMUM, fw.Status.NO_CONVERGENCE
    assert fw.fit_each(decay, data={"event": [0]}).status[0] in named
    assert fw.fit(decay).status in named


def test_a_track_found_twice_has_no_vertex():
    decay = kin.Decay("v", [track(name, [0, 0, 0], [0.3, 0.1, 0.2], 1, 1.5, 10) for name in "ab"])
    batch = fw.fit_each(decay, data={"event": [0]}, backend="numpy")
    assert batch.status[0] == fw.Status.UNDETERMINED
    assert not fw.fit(decay).valid


def test_a_flight_far_shorter_than_its_error():
    """B -> D pi with vertices that start on top of each other."""
    measured = {
        "K": [-0.002546, 0.010343, -1.180815, -0.350369, 0.088764],
        "p2": [-0.015661, -0.020828, -1.046498, 0.071939, -0.716607],
        "pi": [0.039180, -0.071646, -1.792049, 0.841944, 0.858593],
    }
    row, tracks = {}, []
    for (name, values), mass in zip(measured.items(), (0.4937, 0.1396, 0.1396), strict=True):
        row |= decay_chain.measure(name, np.transpose([values]), np.random.default_rng(0))
        options = {"field": FIELD, "mass": mass, "covariance": True}
        tracks.append(kin.Track(name, decay_chain.PERIGEE, values, **options))
    charm = kin.Decay("D", tracks[:2], mass=1.865)
    primary = kin.Vertex("pv", [-0.000959, 0.000864, 0.000858], sigma=0.001)
    fitter = fw.Fitter(kin.Decay("B", [charm, tracks[2]], origin=primary))
    problem, estimate = fitter.problem(data=row), fitter.estimate_chi2(row, backend="numpy")[0]
    start = dict(zip(problem.names, problem.start, strict=True))
    for gap in (1e-9, 1e-7, 1e-6):
        for axis, direction in zip("xyz", (0.4, -0.9, -0.3), strict=True):
            start[f"D_{axis}"] = start[f"B_{axis}"] + gap * direction
        result = fitter.fit(data=row, start=start)
        assert result.valid
        assert result.chi2 == pytest.approx(estimate, abs=0.1)


def test_a_third_track_rescues_two_parallel_ones():
    momenta = [0.3, 0.1, 0.2], [0.3, 0.1, 0.2], [-0.2, 0.5, 0.0]
    decay = kin.Decay(
        "v", [track(f"t{k}", [4, 5, 6], p, 1, 1.5, 30) for k, p in enumerate(momenta)]
    )
    result = fw.fit(decay)
    assert result.valid
    assert position(result, decay.vertex) == pytest.approx([4, 5, 6])


def test_both_crossings_find_the_one_that_the_pointing_wants():
    """The tracks lie in a plane, so they meet twice; only a known vertex position tells."""
    momenta = [0.5, 0.05, 0.0], [0.5, -0.05, 0.0]
    tracks = [
        track(n, [20, 0, 0], p, q, 1.5, 30) for n, p, q in zip("ab", momenta, (1, -1), strict=True)
    ]
    second = 20 + 2 * 0.05 / (KICK * 1.5)
    decay = kin.Decay("v", tracks, both_crossings=True)
    near = fw.Measurement(decay.vertex.x, fw.Observable("x"), sigma=10.0)
    result = fw.fit_assignments(decay, near, data={"x": [20.0, second]}, backend="numpy")
    assert result.values["v_x"] == pytest.approx([20.0, second], abs=1e-6)


@pytest.fixture(scope="module")
def b0_fits():
    events, b0 = decay_chain.simulate(6000, seed=7), decay_chain.chain()
    return events, fw.fit_each(b0, data=events, derived=b0.derived("mass p length"))


def test_the_chain_has_unit_pulls_and_a_flat_confidence_level(b0_fits):
    events, result = b0_fits
    assert result.valid.all()
    assert (result.ndf == 8).all()
    assert stats.kstest(result.p_value, "uniform").pvalue > 0.01
    names = [name[5:] for name in events if name.startswith("true_")]
    assert len(names) == 13
    pulls = [(result.values[n] - events[f"true_{n}"]) / result.errors[n] for n in names]
    pulls.append((result.values["B0_mass"] - decay_chain.M_B0) / result.errors["B0_mass"])
    pulls = np.array([*pulls, *result.pulls.values()])
    astray = abs(pulls[names.index("ks_length")]) > 6  # at the pions' other crossing
    assert astray.mean() < 1e-3
    assert abs(pulls[:, ~astray].mean(axis=1)).max() < 0.05
    assert abs(pulls[:, ~astray].std(axis=1) - 1).max() < 0.04


def test_the_chain_sharpens_the_mass(b0_fits):
    events, result = b0_fits
    assert result.values["B0_mass"].std() < decay_chain.mass_without_fit(events).std() / 3
    assert result.values["ks_mass"] == pytest.approx(decay_chain.M_KS, abs=1e-7)


@pytest.mark.parametrize("minimiser", ["lagrange", "minuit"])
def test_one_chain_under_each_minimiser(b0_fits, minimiser):
    events, batch = b0_fits
    result = fw.fit(decay_chain.chain(), data=events, row=0, minimiser=minimiser)
    assert result.valid
    assert result.chi2 == pytest.approx(batch.chi2[0], abs=1e-3)
    for name in result.names:
        assert abs(result.values[name] - batch.values[name][0]) < 0.02 * result.errors[name]


def pair():
    return [line("a", [0, 0, 0], [1, 0, 0]), line("b", [0, 0, 0], [0, 1, 0])]


def perigee(name="t", coordinates="d0 z0 phi theta q_over_p", **options):
    return kin.Track(name, coordinates, **{"field": FIELD} | options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: perigee(field=1.5), "must be None or a Field"),
        (lambda: perigee(charge=1), "already give its charge"),
        (lambda: perigee(coordinates="d0 z0 phi theta p"), "needs a charge"),
        (lambda: perigee(coordinates="px py pz"), "need 'x y z' or 'd0 z0 phi'"),
        (lambda: perigee(coordinates="d0 z0 phi eta omega", field=None), "needs a field along z"),
        (lambda: kin.Field(1.5, length="inch"), "no unit named 'inch'"),
        (lambda: kin.Field([1, 2], length="m"), "three finite numbers"),
        (lambda: kin.Decay("v", []), "no daughters"),
        (lambda: kin.Decay("v", pair(), mass=0.5), "needs a mass for 'a'"),
        (
            lambda: kin.Track("t", STATE, vector.obj(px=1, py=2, pz=3), field=None, sigma=1),
            "no coordinate 'x'",
        ),
        (lambda: kin.Decay("v", ["a"]), "is no particle"),
        (lambda: kin.Decay("v", pair()[:1] * 2), "appears twice"),
        (lambda: kin.Decay("v", [kin.Particle("g", "px py pz")]), "no track locates"),
        (lambda: kin.Decay("v", pair(), both_crossings=True), "in a field"),
        (lambda: kin.Decay("v", pair(), origin=(0, 0, 0)), "points to a Vertex"),
        (lambda: kin.Decay("v", pair()).flight(), "has no flight"),
        (lambda: kin.Decay("v", pair()).derived("lifetime"), "no quantity named"),
        (
            lambda: kin.Decay("v", [perigee(), perigee("u", field=kin.Field(1.5, length="mm"))]),
            "different fields",
        ),
        (
            lambda: kin.Decay("B", [kin.Decay("D", pair(), origin=kin.Vertex("pv")), perigee()]),
            "takes no origin",
        ),
    ],
)
def test_bad_decays_are_refused(build, message):
    with pytest.raises(fw.FitwrightError, match=message):
        build()
