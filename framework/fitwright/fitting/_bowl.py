"""The shape of an objective along given directions: whether it is a bowl, and how wide."""

from typing import Any, NamedTuple

import numpy as np

from ._tangent import Floats

# Relative to the steepest direction. A Hessian has half the usable digits of a Jacobian.
_FLAT_SLOPE = 1e-12
_FLAT_ON_SURFACE = 1e-8  # the constraints' tangent is no better known than the point
_FLAT_CURVATURE = 1e-11
_NEGATIVE_CURVATURE = -1e-6


class Bowl(NamedTuple):
    """The columns of `axes` each raise chi2 by 1, so the covariance is `axes @ axes.T`."""

    axes: Floats
    step: Floats  # to the bottom
    edm: float  # how far chi2 falls on the way


class NoBowl(NamedTuple):
    """Along the columns of `directions` the objective is flat, or falls."""

    directions: Floats
    falls: bool


def linearised_bowl(slopes: Floats, residuals: Floats, basis: Floats) -> Bowl | NoBowl:
    """Of |residuals + slopes @ step|^2, by QR so that no digits are lost."""
    size = basis.shape[1]
    flat = _FLAT_SLOPE if size == len(basis) else _FLAT_ON_SURFACE
    columns = np.zeros((max(len(residuals), size), size + 1))
    columns[: len(residuals)] = np.column_stack([slopes @ basis, residuals])
    triangle: Any = np.linalg.qr(columns, mode="r")
    root, projected = triangle[:size, :size], triangle[:size, size]
    if (abs(root.diagonal()) > flat).all():
        axes = basis @ np.linalg.inv(root)
        if abs(axes).max(initial=0.0) < 1 / flat:
            return Bowl(axes, -axes @ projected, float(projected @ projected))
    _, singular, rows = np.linalg.svd(root)
    return NoBowl(basis @ rows[singular <= max(10 * flat, singular[-1])].T, False)


def curved_bowl(hessian: Floats, gradient: Floats, basis: Floats) -> Bowl | NoBowl:
    """Of 2 gradient.step + step.hessian.step, both given in the coordinates of `basis`."""
    try:
        root = np.linalg.inv(np.linalg.cholesky(hessian)).T
    except np.linalg.LinAlgError:
        pass
    else:
        if abs(root).max(initial=0.0) ** 2 < 1 / _FLAT_CURVATURE:
            projected, axes = gradient @ root, basis @ root
            return Bowl(axes, -axes @ projected, float(projected @ projected))
    eigenvalues, vectors = np.linalg.eigh(hessian)
    falls = bool(eigenvalues[0] < _NEGATIVE_CURVATURE)
    ceiling = _NEGATIVE_CURVATURE if falls else max(10 * _FLAT_CURVATURE, eigenvalues[0])
    return NoBowl(basis @ vectors[:, eigenvalues <= ceiling], falls)
