"""Results that use every field. The version-1 fixture was written from them: do not change them."""

import struct

import numpy as np

from fitwright.results import BatchResult, Contour, FitResult, GoodnessOfFit, Profile, Status

AWKWARD = [
    "<script>alert(1)</script>",
    "=1+1",
    "50%",
    "_n_sig_",
    "../up",
    "Γ_μé",
    "$\\frac$",
    'a|b,"c"',
    "[0]",
    "red\x1b[31m\nline",
]
ODD_NAN = struct.unpack(">d", bytes.fromhex("fff8000000000123"))[0]


def full_fit():
    return FitResult(
        status=Status.OK,
        message="converged in 4 steps",
        names=["width", "mean", "N"],
        values=[0.0312345, 3.6861, 1234.5],
        covariance=[[4e-6, 1e-6, 0.04], [1e-6, 1e-6, -0.004], [0.04, -0.004, 1600.0]],
        errors=[0.002, 0.001, 40.0],
        global_correlations=[0.75, 0.625, 0.5],
        initial=[0.03, 3.68, 1000.0],
        constants={"slope": -1.25},
        units={"mean": "GeV", "width": "GeV"},
        limits={"width": (0, None)},
        pulls={"mean": 0.75, "external": -1.5},
        multipliers={"balance": 2.5},
        constraint_residuals={"balance": 1e-13},
        minos={"width": (-0.0018, 0.0023)},
        minimum=3.125,
        chi2=3.125,
        ndf=1,
        edm=1e-9,
        warnings=["width is near its limit"],
        details={"calls": 17, "$float": "mine", "steps": [1.0, None, True], "r": np.arange(3)},
        provenance={"minimiser": "lagrange", "options": {"seed": 2**70}, "versions": {"x": "1.0"}},
    )


def failed_fit():
    return FitResult(
        status=Status.NOT_FINITE,
        names=["a", "b", "c", "d"],
        values=[ODD_NAN, np.inf, -0.0, 5e-324],
        errors=[np.nan, 1.0, 0.0, np.inf],
        constants={"big": -np.inf},
        minos={"a": (np.nan, np.inf)},
        minos_level=0.95,
        nll=ODD_NAN,
        errors_estimated=True,
    )


def awkward_fit():
    size = len(AWKWARD)
    return FitResult(
        status=Status.OK,
        message=AWKWARD[0],
        names=AWKWARD,
        values=np.arange(size) - 2.0,
        errors=np.ones(size),
        global_correlations=np.full(size, 0.5),
        covariance=0.75 * np.eye(size) + 0.25,
        constants={f"{name} c": 1.0 for name in AWKWARD},
        units=dict(zip(AWKWARD, AWKWARD, strict=True)),
        pulls=dict.fromkeys(AWKWARD, 0.5),
        multipliers=dict.fromkeys(AWKWARD, 0.5),
        warnings=AWKWARD,
        details=dict(zip(AWKWARD, AWKWARD, strict=True)),
    )


def small_batch():
    covariance = np.array([[4.0, 3.0], [3.0, 9.0]]) * np.array([1, np.nan, 1, 1])[:, None, None]
    column = np.array([1.0, np.nan, 3.0, 4.0])
    unit = np.array([1.0, np.nan, 1.0, 1.0])
    return BatchResult(
        status=[0, 4, 0, 0],
        notes=[0, 0, 3, 1],
        names=["x", "y"],
        values={"x": column, "y": 2 * column, "sum": 3 * column},
        errors={"x": 2 * unit, "y": 3 * unit, "sum": 4.25 * unit},
        pulls={"x": column - 2},
        chi2=column,
        ndf=[1, 0, 2, 0],
        covariance=covariance,
        constants={"c": 10.0},
        units={"x": "cm"},
        columns={
            "event": np.array([2**63, 1, 2, 3], np.uint64),
            "tag": np.array(["mu", "e", "τ", ""]),
            "gaps": np.array(["a", None, "c", "d"], object),
        },
        provenance={"minimiser": "lagrange"},
    )


def version_1_results():
    return {
        "result": full_fit(),
        "failed": failed_fit(),
        "../<script>é": awkward_fit(),
        "events": small_batch(),
        "test": GoodnessOfFit(
            method="knn",
            statistic=12.5,
            ndf=10.5,
            p_value=0.25,
            p_value_error=0.01,
            residuals=[0.5, -1.0, np.nan],
            arrays={"confidence_levels": [0.25, 0.5, 1.0], "grid": np.eye(2, dtype=np.float32)},
            warnings=["few toys"],
            details={"neighbours": 10},
        ),
        "scan": Profile("mean", [1.0, 2.0, 3.0], [1.0, 0.0, np.nan], 2.0, 1.0),
        "region": Contour(("x", "y"), [[1.0, 0.0], [0.0, 1.0], [-1.0, -1.0]], 0.9, (0.0, 0.0)),
    }


def bits(item):
    """Something that compares equal only if types, order and every bit agree."""
    if hasattr(item, "_fields") and isinstance(item._fields, dict):
        return type(item), bits(item._fields)
    if isinstance(item, dict):
        return [(key, bits(value)) for key, value in item.items()]
    if isinstance(item, (list, tuple)):
        return type(item), [bits(value) for value in item]
    if hasattr(item, "shape"):
        array = np.asarray(item)
        return (
            array.dtype,
            array.shape,
            array.tolist() if array.dtype == object else array.tobytes(),
        )
    return struct.pack("d", item) if isinstance(item, float) else (type(item), item)
