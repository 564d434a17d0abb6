"""A simulated pixel tracker, for the tests and the benchmark.

Flat layers of square modules stand along z. Tracks are parabolas in x and straight in y, so they
have five local parameters; module m has the labels 10 m + 1 to 10 m + 6. Six constraints hold
each layer as a whole.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import fitwright_millepede as mp

SIDE, LENGTH, RESOLUTION = 100.0, 420.0, 0.02  # mm
STEEPEST, LARGEST_SAGITTA, EFFICIENCY, FEWEST_HITS = 0.3, 5.0, 0.97, 5


@dataclass(frozen=True)
class Tracker:
    columns: int
    rows: int
    layers: int = 8
    seed: int = 1

    @cached_property
    def labels(self):
        """Shape (layers, modules of a layer, 6)."""
        modules = 1 + np.arange(self.layers * self.columns * self.rows).reshape(self.layers, -1)
        return 10 * modules[..., None] + np.arange(1, 7)

    @cached_property
    def layer_factors(self):
        """The shifts that a rigid motion of a layer gives its modules: (6, parameters)."""
        grid = np.indices((self.columns, self.rows, 1)).reshape(3, -1).T
        motions = mp.hierarchy_jacobians(grid - grid.mean(axis=0))
        motions[:, 3:] = 0.0
        return motions.reshape(-1, 6).T

    @cached_property
    def truth(self):
        """Shaped like `labels`, and within the constraints."""
        spread = np.repeat([0.05, 5e-4], 3)
        drawn = np.random.default_rng(self.seed).normal(0, spread, self.labels.shape)
        flat = drawn.reshape(self.layers, -1)
        flat -= flat @ np.linalg.pinv(self.layer_factors) @ self.layer_factors
        return flat.reshape(self.labels.shape)

    def constraints(self):
        """(labels, factors) of each."""
        return [
            (labels.ravel()[row != 0], row[row != 0])
            for labels in self.labels
            for row in self.layer_factors
        ]

    def tracks(self, count, random, outliers=0.0):
        """The arguments of MilleWriter.tracks for up to `count` tracks."""
        z = np.linspace(-LENGTH / 2, LENGTH / 2, self.layers)
        arc = (2 * z / LENGTH) ** 2
        size = np.array([self.columns, self.rows])
        slope = random.uniform(-STEEPEST, STEEPEST, (count, 1, 2)) + np.zeros((self.layers, 1))
        sagitta = random.uniform(-LARGEST_SAGITTA, LARGEST_SAGITTA, (count, 1))
        position = random.uniform(0, SIDE * size, (count, 1, 2)) + slope * z[:, None]
        position[..., 0] += sagitta * arc
        slope[..., 0] += sagitta * 8 * z / LENGTH**2
        stagger = 0.2 * SIDE * np.sin(np.arange(self.layers)[:, None] * [2.4, 4.0] + 1)
        cell, inside = np.divmod(position + stagger, SIDE)
        hit = ((cell >= 0) & (cell < size)).all(axis=2) & (
            random.random(cell.shape[:2]) < EFFICIENCY
        )
        hit &= hit.sum(axis=1, keepdims=True) >= FEWEST_HITS
        module = np.arange(self.layers), (cell @ [self.rows, 1] * hit).astype(int)

        local = np.zeros((self.layers, 2, 5))
        local[:, 0, 0], local[:, 0, 1], local[:, 0, 4] = 1, z, arc
        local[:, 1, 2], local[:, 1, 3] = 1, z
        shared = mp.rigid_body_derivatives(*(inside - SIDE / 2).T, *slope.T).swapaxes(0, 1)
        noise = random.normal(0, RESOLUTION, position.shape)
        noise[random.random(noise.shape) < outliers] *= 15
        seed_error = random.normal(0, [0.1, 5e-4, 0.1, 5e-4, 0.1], (count, 5))
        residual = noise + np.einsum("lci,ti->tlc", local, seed_error)
        residual += np.einsum("tlck,tlk->tlc", shared, self.truth[module])
        kept, measurements = hit.any(axis=1), 2 * self.layers
        return (
            local.reshape(measurements, 5),
            shared[kept].reshape(-1, measurements, 6),
            self.labels[module][kept].repeat(2, axis=1),
            residual[kept].reshape(-1, measurements),
            RESOLUTION * hit[kept].repeat(2, axis=1),
        )

    def write(self, folder, tracks, files=1, outliers=0.0):
        """Write records and constraints, and return the lines that name them in a steering file."""
        random, names = np.random.default_rng(self.seed + 1), [f"{k}.bin" for k in range(files)]
        for name in names:
            with mp.MilleWriter(folder / name) as writer:
                while missing := tracks // files - writer.records:
                    writer.tracks(*self.tracks(min(missing, 20_000), random, outliers))
        lines = []
        for labels, factors in self.constraints():
            lines += ["Constraint 0", *map("{} {:g}".format, labels, factors)]
        (folder / "constraints.txt").write_text("\n".join(lines) + "\n")
        return [*names, "constraints.txt"]
