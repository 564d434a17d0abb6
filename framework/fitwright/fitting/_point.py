"""A problem's shape about one point: the bounds that bind there, and the bowl that they leave.

The work is done in the problem's natural scales and on half the objective, whose Hessian is the
inverse covariance.
"""

from __future__ import annotations

import numpy as np

from fitwright.model import Problem
from fitwright.model._matrices import dense

from ._bowl import Bowl, NoBowl, curved_bowl, linearised_bowl
from ._tangent import Floats, Tangent

_NEAR_BOUND = 0.05
_NO_PRESSURE = 1e-8


class Point:
    """Its rows are the equalities, the inequalities and the limits nearby.

    `surface` is the tangent of the equalities. `held` adds the `active` bounds, and within it
    `linear` is the linearised bowl, if the objective is a sum of squares, and `bowl` the full one.
    """

    def __init__(self, problem: Problem, x: Floats) -> None:
        self.problem, self.x, self.local = problem, x, problem.expansion(x)
        self.scales = scales = self.local.scales
        self.equalities = len(problem.constraint_names)
        self.gradient = self.local.gradient * scales / 2
        self.slopes = dense(self.local.slopes) * scales
        self.jacobian, self.values = dense(self.local.jacobian) * scales, self.local.constraints
        gaps = np.concatenate([(x - problem.lower) / scales, (problem.upper - x) / scales])
        self._limits = np.flatnonzero(gaps < _NEAR_BOUND)
        if self._limits.size:
            rows = np.zeros((len(self._limits), len(x)))
            signs = np.where(self._limits < len(x), 1, -1)
            rows[np.arange(len(rows)), self._limits % len(x)] = signs
            self.jacobian = np.concatenate([self.jacobian, rows])
            self.values = np.concatenate([self.values, gaps[self._limits]])
        self.lengths = np.linalg.norm(self.jacobian, axis=1)
        near = self.values <= _NEAR_BOUND * self.lengths
        self.nearby = [row for row in range(self.equalities, len(near)) if near[row]]

        self.surface = self.held = self._hold([])
        self.active = list(self.nearby)
        while self.active:
            self.held = self._hold(self.active)
            if self.pressures.min() > _NO_PRESSURE:
                break
            del self.active[self.pressures.argmin()]
            if not self.active:
                self.held = self._hold([])
        self._curvature = dense(self.local.curvature) / 2
        if given := len(self.local.constraints):
            self._curvature += dense(self.local.constraint_curvature(self.multipliers[:given]))
        self._curvature *= scales * scales[:, None]
        self.linear, self.bowl = self.bowls(self.held)

    @property
    def pressures(self) -> Floats:
        """How hard the objective pushes against each active bound."""
        pressures: Floats = -(self.multipliers * self.lengths)[self.active]
        return pressures

    @property
    def step(self) -> Floats:
        """Newton's, onto the constraints and to the bottom of the bowl if there is one."""
        return self.held.restoring + (self.bowl.step if isinstance(self.bowl, Bowl) else 0.0)

    @property
    def row_sizes(self) -> Floats:
        """The size of the terms that each row is a sum of."""
        return abs(self.jacobian) @ abs(self.x / self.scales)

    def bowls(self, tangent: Tangent) -> tuple[Bowl | NoBowl | None, Bowl | NoBowl]:
        linear, basis = None, tangent.basis
        if self.problem.least_squares:
            linear = linearised_bowl(self.slopes, self.local.residuals, basis)
        if isinstance(linear, Bowl):  # whitening first keeps a badly conditioned fit's digits
            basis = linear.axes
            squares = np.eye(basis.shape[1])
        else:
            slopes = self.slopes @ basis
            squares = slopes.T @ slopes
        hessian = squares + basis.T @ self._curvature @ basis
        return linear, curved_bowl(hessian, self.gradient @ basis, basis)

    def errors(self, bowl: Bowl) -> Floats:
        errors: Floats = np.linalg.norm(bowl.axes, axis=1) * self.scales
        return errors

    def covariance(self, bowl: Bowl) -> Floats:
        axes = bowl.axes * self.scales[:, None]
        return axes @ axes.T

    def limited_variable(self, row: int) -> int | None:
        """The variable whose limit a row is, if it is a limit."""
        k = row - len(self.local.constraints)
        return None if k < 0 else int(self._limits[k]) % len(self.x)

    def row_name(self, row: int) -> str:
        if (k := self.limited_variable(row)) is not None:
            return f"the limits of {self.problem.names[k]}"
        return (self.problem.constraint_names + self.problem.inequality_names)[row]

    def describe_bound(self, row: int) -> str:
        if (k := self.limited_variable(row)) is None:
            return f"{self.row_name(row)!r} is at its bound"
        side = "lower" if self.jacobian[row, k] > 0 else "upper"
        return (
            f"{self.problem.names[k]!r} is at its {side} limit {getattr(self.problem, side)[k]:g}"
        )

    def _hold(self, active: list[int]) -> Tangent:
        rows = [*range(self.equalities), *active]
        tangent = Tangent(self.jacobian[rows], self.values[rows])
        self.multipliers = np.zeros(len(self.values))
        self.multipliers[rows] = tangent.multipliers(self.gradient)
        return tangent
