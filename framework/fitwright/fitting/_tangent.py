"""The directions that a set of linearised constraints leaves free."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_DEPENDENT = 1e-8  # the sine of the angle between a constraint's gradient and the others' span
_INVOLVED = 1e-6
_FIXED = 1e-11


class Tangent:
    """For `values + jacobian @ step = 0`, by QR of the rows scaled to unit length.

    `basis` spans the free directions, and `restoring` is the shortest step that meets the rows.
    `dependent` holds, for each row that adds nothing, the rows that it is a combination of (itself
    last) and by how much it disagrees with them.
    """

    def __init__(self, jacobian: Floats, values: Floats) -> None:
        count, size = jacobian.shape
        self.dependent: list[tuple[list[int], float]] = []
        self._count = count
        if not count:
            self.basis, self.restoring, self.rank = np.eye(size), np.zeros(size), 0
            return
        lengths = np.linalg.norm(jacobian, axis=1)
        self._lengths = np.where(lengths > 0, lengths, 1.0)
        rows, distances = jacobian / self._lengths[:, None], values / self._lengths
        q, r, order = _rank_revealing_qr(rows.T)
        self.rank = rank = int(np.sum(abs(r.diagonal()) > _DEPENDENT))
        self._kept, self._normals = order[:rank], q[:, :rank]
        self._inverse = np.linalg.inv(r[:rank, :rank])
        self.basis = q[:, rank:].copy()
        self.basis[np.linalg.norm(self.basis, axis=1) < _FIXED] = 0.0
        self.restoring = -self._normals @ (distances[self._kept] @ self._inverse)
        for row, factors in zip(order[rank:], (self._inverse @ r[:rank, rank:]).T, strict=True):
            others = sorted(self._kept[abs(factors) > _INVOLVED])
            mismatch = abs(distances[row] - factors @ distances[self._kept])
            self.dependent.append(([*others, row], mismatch))

    def multipliers(self, gradient: Floats) -> Floats:
        """Those that bring `gradient + multipliers @ jacobian` closest to zero."""
        multipliers = np.zeros(self._count)
        if self.rank:
            scaled = -self._inverse @ (gradient @ self._normals)
            multipliers[self._kept] = scaled / self._lengths[self._kept]
        return multipliers


def _rank_revealing_qr(columns: Floats) -> tuple[Floats, Floats, NDArray[np.intp]]:
    size, count = columns.shape
    if count <= size:  # pivoting is slow, and needed only if something is dependent
        q, r = np.linalg.qr(columns, mode="complete")
        if (abs(r.diagonal()) > _DEPENDENT).all():
            return q, r, np.arange(count)
    if not size:
        return np.zeros((0, 0)), np.zeros((0, count)), np.arange(count)
    from scipy.linalg import qr

    q, r, order = qr(columns, pivoting=True)
    return q, r, order
