"""The paper's equations, written out over full distance matrices."""

import numpy as np


def distances(a, b, scales, periodic=()):
    """Eq. 2, squared, between the columns of `a` and of `b`."""
    gaps = abs(a[:, :, None] - b[:, None, :]) / np.reshape(scales, (-1, 1, 1))
    for k in periodic:
        gaps[k] = np.minimum(gaps[k], 1 - gaps[k])
    return (gaps**2).sum(axis=0)


def spheres(apart, neighbours):
    """The squared radii, and for each event which others lie within its sphere."""
    radii = np.sort(apart, axis=1)[:, neighbours]
    return radii, (apart <= radii[:, None]) & ~np.eye(len(apart), dtype=bool)


def prediction(inside, weights, events):
    """Eq. 5 and the variance under it. `inside` says which simulated events each sphere holds."""
    predicted, count = events * (inside @ weights) / weights.sum(), inside.sum(axis=1)
    error = np.where(count < 10, 1 + np.sqrt(count + 0.75), np.sqrt(count))
    return predicted, (predicted / count * error) ** 2


def equation_26(members, fitted, errors):
    """The double sum alone. Each row of `members` and `fitted` lists events."""
    sets = [set(row) for row in fitted]
    rho = np.array([[len(a & b) / len(a) for b in sets] for a in sets])
    return np.array([errors[row] @ rho[np.ix_(row, row)] @ errors[row] for row in members])
