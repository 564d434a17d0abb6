"""Small random problems, and their joint fit of all local and global parameters in one matrix."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

import fitwright_millepede as mp


class Track(NamedTuple):
    local: np.ndarray  # (measurements, local parameters)
    shared: np.ndarray  # (measurements, all labels)
    residual: np.ndarray
    sigma: np.ndarray


LABELS = np.array([3, 4, 5, 17, 18, 40, 41, 1000, 70_000, 2**31 - 1])


def random_tracks(seed, count=60, shape="full"):
    random, tracks = np.random.default_rng(seed), []
    truth = random.normal(0, 0.1, len(LABELS))
    for _ in range(count):
        local = _local_derivatives(random, shape)
        shared = random.normal(size=(len(local), len(LABELS)))
        shared *= (random.random(shared.shape) < 0.4) * (random.random(len(LABELS)) < 0.8)
        sigma = random.uniform(0.5, 2, len(local))
        residual = local @ random.normal(size=local.shape[1]) + shared @ truth
        tracks.append(Track(local, shared, random.normal(residual, sigma), sigma))
    return tracks


def _local_derivatives(random, shape):
    if shape == "full":
        return random.normal(size=(random.integers(6, 10), random.integers(1, 5)))
    # A broken line: an offset at each hit, kinks between them, and a curvature in each kink.
    points = np.eye(random.integers(8, 20))
    band = np.vstack([points, 3 * np.diff(points, 2, axis=0)])
    border = np.concatenate([np.zeros(len(points)), np.ones(len(points) - 2)])[:, None]
    return np.hstack(
        {"band": [band], "border first": [border, band], "border last": [band, border]}[shape]
    )


def write(path, tracks, double=True, **options):
    with mp.MilleWriter(path, double=double, **options) as writer:
        for local, shared, residual, sigma in tracks:
            writer.tracks(local, shared, LABELS, residual[None], sigma)
    return path


def joint_fit(tracks, constraints=None, targets=None):
    """The values and covariance of the global parameters, and chi2."""
    size = len(LABELS)
    local = linalg.block_diag(*(track.local for track in tracks))
    sigma = np.concatenate([track.sigma for track in tracks])
    design = np.hstack([np.vstack([track.shared for track in tracks]), local]) / sigma[:, None]
    measured = np.concatenate([track.residual for track in tracks]) / sigma
    rows = np.zeros((0, size)) if constraints is None else np.asarray(constraints, float)
    rows = np.hstack([rows, np.zeros((len(rows), local.shape[1]))])
    inverse = np.linalg.inv(
        np.block([[design.T @ design, rows.T], [rows, np.zeros((len(rows),) * 2)]])
    )
    solution = inverse @ np.concatenate([design.T @ measured, targets or []])
    chi2 = np.sum((measured - design @ solution[: design.shape[1]]) ** 2)
    return solution[:size], inverse[:size, :size], chi2


def values(result):
    return np.asarray(result.values)


def run(folder, *lines, **options):
    """Run pede on a steering file of these lines."""
    (folder / "steer.txt").write_text("\n".join(lines) + "\n")
    return mp.pede("steer.txt", folder=folder, **options)
