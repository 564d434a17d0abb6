"""Four-vectors and parametrisations, against scikit-hep's `vector`."""

import pickle

import awkward as ak
import numpy as np
import pandas as pd
import pytest
import vector

import fitwright as fw
from fitwright import kinematics as kin
from fitwright.errors import UnknownNameError
from tests.kinematics.helpers import at_start

A = vector.obj(px=1.2, py=-0.7, pz=2.5, mass=0.9)
B = vector.obj(px=-2.0, py=0.3, pz=-0.4, mass=1.7)
VALUES = {
    **{name: getattr(A, name) for name in ("px", "py", "pz", "p", "pt", "E", "Et", "mass")},
    **{name: getattr(A, name) for name in ("theta", "eta", "phi")},
    "inv_p": 1 / A.p,
    "inv_pt": 1 / A.pt,
    "q_over_p": -1 / A.p,
    "q_over_pt": 1 / A.pt,
    "cos_theta": A.costheta,
    "tan_lambda": A.cottheta,
    "tx": A.px / A.pz,
    "ty": A.py / A.pz,
}
SIZES = ("p", "pt", "E", "Et", "inv_p", "inv_pt", "q_over_p", "q_over_pt")
DIRECTIONS = ("theta phi", "eta phi", "cos_theta phi", "tan_lambda phi", "tx ty")
PROPERTIES = ("px", "py", "pz", "E", "p", "pt", "Et", "mass", "mass2", "theta", "eta", "phi")


def assert_same(ours, theirs):
    for name in (*PROPERTIES, "rapidity"):
        assert at_start(getattr(ours, name)) == pytest.approx(getattr(theirs, name), abs=1e-12)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_every_size_with_every_direction(direction):
    for coordinates in ["px py pz", *(f"{size} {direction}" for size in SIZES)]:
        for names, mass in ((coordinates, A.mass), (f"{coordinates} mass", None)):
            values = [VALUES[name] for name in names.split()]
            particle = kin.Particle("a", names, values, mass=mass, sigma=0.1)
            assert_same(particle, A)
            assert_same(particle + 0, A)


@pytest.mark.parametrize("coordinates", ["px py pz E", "pt eta phi E", "Et theta phi", "p tx ty"])
def test_values_and_mass_come_from_a_vector(coordinates):
    assert_same(kin.Particle("a", coordinates, A, sigma=0.1), A)
    ours, mass = kin.FourVector(0, 0, 0, 0) + A, None if len(coordinates.split()) == 4 else A.mass
    assert_same(kin.Particle("a", coordinates, ours, mass=mass, sigma=0.1) * 1, A)


@pytest.mark.parametrize("size", ["E", "Et", "p", "pt"])
def test_a_particle_is_massless_by_default(size):
    particle = kin.Particle("a", f"{size} eta phi", [2.0, 0.7, 1.0], sigma=0.1)
    assert at_start((particle + 0).mass2) == pytest.approx(0, abs=1e-14)
    assert at_start(getattr(particle + 0, size)) == pytest.approx(2.0)


def test_algebra_angles_and_boosts():
    a, b = (kin.Particle(n, "px py pz", v, sigma=0.1) for n, v in (("a", A), ("b", B)))
    assert_same(a + b, A + B)
    assert_same(sum([a, b]) - b, A)
    assert_same(np.float64(3) * a / 2, A * 1.5)
    assert_same((A.px, A.py, A.pz, A.E) - (-b), A + B)
    assert_same(a.in_frame_of(b), A.boostCM_of_p4(B))
    assert_same(a.boosted_by(b), A.boost_p4(B))
    assert_same(a.in_frame_of((0, 0, 0, 5)), A)
    ours = [a.dot(b), a.angle(b), a.delta_phi(b), a.delta_r(b), (a - b).mass]
    theirs = [A.dot(B), A.deltaangle(B), A.deltaphi(B), A.deltaR(B), (A - B).mass]
    assert [at_start(x) for x in ours] == pytest.approx(theirs)
    assert theirs[-1] < 0


def test_own_parametrisation():
    def light_cone(plus, kx, ky, mass=A.mass):
        minus = (kx**2 + ky**2 + mass**2) / plus
        return kx, ky, (plus - minus) / 2, (plus + minus) / 2

    assert_same(kin.Particle("a", light_cone, [A.E + A.pz, A.px, A.py], sigma=0.1), A)
    logarithmic = kin.Particle(
        "a", lambda u, py, pz: (np.exp(u), py, pz), [np.log(A.px), A.py, A.pz], mass=0.9, sigma=1
    )
    assert_same(logarithmic, A)
    assert logarithmic["u"].name == "a_u"


def test_errors_from_patterns_mappings_and_functions():
    row = {"pt_j": 50.0, "eta_j": 0.5, "phi_j": 1.0, "j_pt_err": 4.0, "sig_j_phi": 0.03}
    by_mapping = kin.Particle("j", "pt eta phi", "{}_{name}", sigma={"pt": "j_pt_err", "eta": 0.1})
    by_function = kin.Particle(
        "j", "pt eta phi", "{}_j", sigma=lambda pt, eta, phi: (0.08 * pt, 0.1, "sig_j_phi")
    )
    for jet in (by_mapping, by_function):
        result = fw.fit(pickle.loads(pickle.dumps(jet)), data=row)
        assert dict(result.values) == pytest.approx({"j_pt": 50, "j_eta": 0.5, "j_phi": 1})
        assert list(result.errors.values()) == pytest.approx([4.0, 0.1, 0.03])


def test_a_covariance_covers_the_measured_coordinates_in_order():
    jet = kin.Particle("j", "pt eta phi", [50, 0.5, 1], covariance="{}{}", fixed="eta")
    result = fw.fit(jet, data={"ptpt": 4.0, "ptphi": 0.1, "phiphi": 0.01})
    assert result.covariance == pytest.approx(np.array([[4, 0.1], [0.1, 0.01]]))


@pytest.mark.parametrize("backend", ["numpy", "awkward", "records", "pandas"])
def test_columns_from_arrays_of_objects(backend):
    stored = {"px": [A.px, B.px], "py": [A.py, B.py], "pz": [A.pz, B.pz], "E": [A.E, B.E]}
    errors = {"sig_pt": [0.1, 0.2], "sig_eta": [0.01, 0.02], "sig_phi": [0.03, 0.04]}
    polar = {"pt": [A.pt, B.pt], "eta": [A.eta, B.eta], "phi": [A.phi, B.phi], "mass": [0.9, 1.7]}
    data = {
        "numpy": lambda: kin.table(
            {f"sig_mu_{name[4:]}": x for name, x in errors.items()}, mu=vector.array(stored)
        ),
        "awkward": lambda: kin.table(mu=vector.zip(stored | errors)),
        "records": lambda: kin.table(ak.zip({"mu": ak.zip(polar | errors), "run": [1, 2]})),
        "pandas": lambda: kin.table(mu=pd.DataFrame(polar | errors)),
    }[backend]()
    muon = kin.Particle("mu", "pt eta phi", mass="{name}_mass")
    result = fw.fit_each(
        kin.Energy(muon, 3.0, sigma=1e6), data=data, derived={"E": muon.E}, backend="numpy"
    )
    assert result.values["E"] == pytest.approx([A.E, B.E])
    assert result.errors["mu_phi"] == pytest.approx([0.03, 0.04])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coordinates": "pt rapidity phi"}, "do not give a momentum"),
        ({"coordinates": "p pt phi"}, "do not give a momentum"),
        ({"coordinates": "px px pz"}, "repeat"),
        ({"coordinates": lambda a, b, c: (a, b)}, "must return"),
        ({"coordinates": "px py pz E", "values": [1, 1, 1, 2], "mass": 1}, "already give its mass"),
        ({"values": [1, 2]}, "a value for each of px, py, pz"),
        ({"values": [1, 2, np.nan]}, "pz value of 'a' is nan"),
        ({"values": "momentum"}, "needs a {}"),
        ({"values": vector.array({"x": [1.0], "y": [1.0], "z": [1.0]})}, "kinematics.table"),
        ({"values": vector.obj(px=1, py=2)}, "no coordinate 'pz'"),
        ({"sigma": None}, "a sigma or a covariance, or call it unmeasured"),
        ({"sigma": [1, 0, 1]}, "'a_py' is 0"),
        ({"covariance": np.eye(3)}, "not both"),
        ({"sigma": None, "covariance": np.eye(2)}, "3x3"),
        ({"sigma": [1, 1, 1], "unmeasured": "pz"}, "a sigma for each of px, py,"),
        ({"unmeasured": True}, "takes no errors"),
        ({"unmeasured": "pz", "fixed": "pz"}, "both fixed and unmeasured"),
        ({"mass": -1}, "negative"),
    ],
)
def test_bad_particles_are_refused(options, message):
    with pytest.raises(fw.ModelError, match=message):
        kin.Particle("a", **{"coordinates": "px py pz", "values": [1, 2, 3], "sigma": 1} | options)


def test_a_momentum_is_never_taken_for_a_position():
    for build in (vector.array, vector.zip):
        momenta, points = (build({f"{p}{axis}": [1.0] for axis in "xyz"}) for p in ("p", ""))
        columns = kin.table(track=momenta, pv=points)
        assert {"track_px", "track_theta", "pv_x"} <= columns.keys()
        assert not {"track_x", "track_E"} & columns.keys()
    assert at_start(kin.Vertex("pv", vector.obj(rho=2, phi=0, z=1), sigma=1).x) == 2


def test_unknown_names_and_clashing_columns():
    with pytest.raises(UnknownNameError, match="did you mean 'px'"):
        kin.Particle("a", "px py pz", sigma={"Px": 1.0})
    with pytest.raises(UnknownNameError, match="'E'"):
        kin.Particle("a", "px py pz", unmeasured="E")
    with pytest.raises(fw.DataError, match="'a_px'"):
        kin.table(a={"px": [1.0]}, a_px=[2.0])
    with pytest.raises(fw.ModelError, match="not a four-vector"):
        kin.Particle("a", "px py pz") + 1.0
