"""Measurements turned into independent residuals of unit variance.

A singular covariance has directions without error. They become exact linear constraints.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

import numpy as np

from fitwright._text import listing
from fitwright.errors import ModelError
from fitwright.expression import Expression, Operand

from ._cost import Floats
from ._matrices import assemble
from ._model import Block

# Eigenvalues of the correlation matrix. A singular one printed to a few digits goes just negative.
SINGULAR = 1e-12
INDEFINITE = -1e-6
ASYMMETRY = 1e-6  # allowed between a covariance and its transpose, as a correlation


class Whitening:
    """`weights @ (predicted - observed)` are the residuals; `exact @` the same must vanish."""

    def __init__(
        self, blocks: Sequence[Block], numbers: Mapping[Expression, float], sparse: bool
    ) -> None:
        def number(x: Operand) -> float:
            return numbers[x] if isinstance(x, Expression) else x

        self.names = [name for block in blocks for name in block.names]
        self.observed = np.array([number(x) for block in blocks for x in block.observed], float)
        for k in np.flatnonzero(~np.isfinite(self.observed)):
            raise ModelError(f"the measured value of {self.names[k]!r} is {self.observed[k]}")
        self.exact_names: list[str] = []
        self.log_determinant = 0.0
        weights, exact, variances = [], [], [np.zeros(0)]
        offsets = accumulate((len(block.names) for block in blocks), initial=0)
        for block, offset in zip(blocks, offsets, strict=False):
            covariance = block.covariance
            if covariance.dtype == object:
                covariance = np.array([[number(x) for x in row] for row in covariance], float)
            uncertain, certain, log_determinant = whiten(covariance, block.names)
            weights.append((offset, uncertain))
            exact.append((offset, certain))
            variances.append(covariance.diagonal())
            self.exact_names += [f"the covariance of {listing(block.names)}"] * len(certain)
            self.log_determinant += log_determinant
        self.variances = np.concatenate(variances)
        self.weights = _block_rows(weights, len(self.names), sparse)
        self.exact = _block_rows(exact, len(self.names), sparse)


def whiten(covariance: Floats, names: Sequence[str]) -> tuple[Floats, Floats, float]:
    """Rows of unit variance, rows of none, and ln det(2 pi V) over the former."""
    variances = covariance.diagonal()
    for k in np.flatnonzero(~((variances >= 0) & np.isfinite(covariance).all(axis=1))).tolist():
        raise ModelError(f"the sigma or variance of {names[k]!r} is not a positive number")
    sigmas = np.sqrt(np.where(variances > 0, variances, 1.0))
    if len(names) == 1 and variances[0] > 0:
        return 1 / sigmas[None], np.zeros((0, 1)), float(np.log(2 * np.pi * variances[0]))
    correlation = covariance / np.outer(sigmas, sigmas)
    for i, j in np.argwhere(abs(correlation - correlation.T) > ASYMMETRY):
        raise ModelError(f"the covariance of {names[i]!r} and {names[j]!r} is not symmetric")
    eigenvalues, vectors = np.linalg.eigh(correlation)
    if eigenvalues[0] < INDEFINITE or correlation[variances == 0].any():
        raise ModelError(
            f"the covariance of {listing(names)} is not positive semi-definite: some combination "
            "of them has a negative variance"
        )
    rows, kept = vectors.T / sigmas, eigenvalues > SINGULAR * eigenvalues[-1]
    log_determinant = np.log(2 * np.pi * eigenvalues[kept]).sum() + 2 * np.log(sigmas).sum()
    return rows[kept] / np.sqrt(eigenvalues[kept, None]), rows[~kept], float(log_determinant)


def _block_rows(blocks: list[tuple[int, Floats]], width: int, sparse: bool) -> Floats:
    if not blocks and not sparse:
        return np.zeros((0, width))

    def entries() -> Iterator[tuple[Floats, Floats]]:
        top = 0
        yield np.zeros((2, 0), int), np.zeros(0)
        for left, block in blocks:
            if len(block):
                yield np.add(np.indices(block.shape).reshape(2, -1), [[top], [left]]), block.ravel()
                top += len(block)

    index, values = (np.concatenate(part, axis=-1) for part in zip(*entries(), strict=True))
    height = sum(len(block) for _, block in blocks)
    matrix: Floats = assemble(index, values, (height, width), sparse)
    return matrix
