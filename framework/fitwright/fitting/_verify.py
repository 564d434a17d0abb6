"""Is this point a minimum, and what are its errors? No minimiser is taken at its word.

The point must meet the constraints, lie at the bottom of a bowl in the directions that they and
the active limits leave free, and have multipliers of the right sign. The work is done in the
problem's natural scales and on half the objective, whose Hessian is the inverse covariance.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fitwright.model import Expansion, Problem
from fitwright.model._matrices import dense
from fitwright.model._terms import listing
from fitwright.results import Note, Status

from ._bowl import Bowl, NoBowl, curved_bowl, linearised_bowl
from ._tangent import Floats, Tangent

_LARGEST_EDM = 2e-3  # in chi2; MINUIT's own test of validity
_NEAR_LIMIT = 0.05  # in natural scales
_MISMATCH = 1e-6
_LINEARISATION_FAILS = 1e4  # linearised error over the error with curvature


@dataclass
class Verdict:
    status: Status = Status.OK
    message: str = ""
    notes: Note = Note(0)  # noqa: RUF009
    warnings: list[str] = field(default_factory=list)
    edm: float | None = None
    rank: int = 0  # independent equalities
    multipliers: Floats | None = None
    covariance: Floats | None = None
    linearised: Floats | None = None  # the covariance that pulls are made from

    def fail(self, status: Status, message: str) -> Verdict:
        if self.status is Status.OK:
            self.status, self.message = status, message
        return self


@np.errstate(all="ignore")
def verify(problem: Problem, x: Floats, curvature: bool | None = None) -> Verdict:
    """`curvature` puts second derivatives of residuals and constraints into the covariance."""
    verdict = Verdict(rank=len(problem.constraint_names))
    if not np.isfinite(x).all() or not problem.expansion(x).finite:
        return verdict.fail(Status.NOT_FINITE, "the model or its derivatives are not finite")
    point = _Point(problem, x)
    surface = point.tangent([])
    verdict.rank = surface.rank
    _check_dependence(problem, surface, verdict)
    active, held = point.active_set(surface)
    verdict.multipliers = point.multipliers[: point.equalities]
    if active:
        verdict.notes |= Note.AT_LIMIT
        verdict.warnings += [point.describe_row(row) for row in active]

    linear, bowl = point.bowls(held)
    if isinstance(bowl, NoBowl):
        _check_constraints(point, np.ones(len(x)), verdict)
        return _no_minimum(point, bowl, linear, verdict)
    _check_constraints(point, np.linalg.norm(bowl.axes, axis=1), verdict)
    lost = isinstance(linear, NoBowl) or _much_wider(linear, bowl)
    verdict.edm = bowl.edm + point.gain_at_limits(active)
    if verdict.edm > _LARGEST_EDM and verdict.edm > _LARGEST_EDM + point.rounding():
        verdict.fail(Status.NO_CONVERGENCE, f"the minimum is not reached: EDM = {verdict.edm:.3g}")
    elif (lost or linear is None) and (flat := point.vanishing_curvature(bowl)) is not None:
        return _no_minimum(point, NoBowl(flat, False), None, verdict)

    if active:  # a limit does not make a value any better known
        free_linear, free_bowl = point.bowls(surface)
        if isinstance(free_bowl, Bowl) or (isinstance(free_linear, Bowl) and not curvature):
            linear, bowl = free_linear, free_bowl if isinstance(free_bowl, Bowl) else bowl
            lost = isinstance(linear, NoBowl) or (bowl is free_bowl and _much_wider(linear, bowl))
        else:
            verdict.warnings.append("the errors are those with these limits held as constraints")
    if lost and not curvature:
        verdict.notes |= Note.CURVATURE_ERRORS
        verdict.warnings.append(
            "linearised errors do not exist at this point, so they include second derivatives"
        )
    verdict.linearised = point.covariance(linear if isinstance(linear, Bowl) and not lost else bowl)
    verdict.covariance = point.covariance(bowl) if curvature else verdict.linearised
    return verdict


class _Point:
    """The expansion at x. Its rows are the equalities, the inequalities and the limits nearby."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self.problem, self.x, self.local = problem, x, problem.expansion(x)
        self.scales = scales = self.local.scales
        self.equalities = len(problem.constraint_names)
        self.gradient = self.local.gradient * scales / 2
        self.slopes = dense(self.local.slopes) * scales
        self.jacobian, self.values = dense(self.local.jacobian) * scales, self.local.constraints
        gaps = np.concatenate([x - problem.lower, problem.upper - x]) / np.tile(scales, 2)
        self.limits = np.flatnonzero(gaps < _NEAR_LIMIT)
        if self.limits.size:
            rows = np.zeros((len(self.limits), len(x)))
            rows[np.arange(len(rows)), self.limits % len(x)] = np.where(self.limits < len(x), 1, -1)
            self.jacobian = np.concatenate([self.jacobian, rows])
            self.values = np.concatenate([self.values, gaps[self.limits]])
        self.lengths = np.linalg.norm(self.jacobian, axis=1)
        self.multipliers = np.zeros(len(self.values))

    def tangent(self, active: list[int]) -> Tangent:
        rows = [*range(self.equalities), *active]
        tangent = Tangent(self.jacobian[rows], self.values[rows])
        self.multipliers = np.zeros(len(self.values))
        self.multipliers[rows] = tangent.multipliers(self.gradient)
        return tangent

    def nearby_bounds(self) -> list[int]:
        near = self.values <= _NEAR_LIMIT * self.lengths
        return [row for row in range(self.equalities, len(near)) if near[row]]

    def active_set(self, surface: Tangent) -> tuple[list[int], Tangent]:
        """The nearby bounds that the objective presses against, or that are broken."""
        active = self.nearby_bounds()
        if not active:
            return active, surface
        while True:
            tangent = self.tangent(active)
            pressure = -(self.multipliers * self.lengths)[active]
            if not active or pressure.min() > 1e-8:
                return active, tangent
            del active[pressure.argmin()]

    def gain_at_limits(self, active: list[int]) -> float:
        return float(2 * abs(self.multipliers[active] * self.values[active]).sum())

    def bowls(self, tangent: Tangent) -> tuple[Bowl | NoBowl | None, Bowl | NoBowl]:
        """Linearised, if the objective is a sum of squares, and with all second derivatives."""
        linear, basis = None, tangent.basis
        if self.problem.least_squares:
            linear = linearised_bowl(self.slopes, self.local.residuals, basis)
            # Whitening first keeps the digits of a badly conditioned fit.
            if isinstance(linear, Bowl):
                axes = linear.axes
                hessian = np.eye(axes.shape[1]) + axes.T @ self._curvature(self.local) @ axes
                return linear, curved_bowl(hessian, self.gradient @ axes, axes)
        return linear, curved_bowl(self._hessian(self.local, basis), self.gradient @ basis, basis)

    def vanishing_curvature(self, bowl: Bowl) -> Floats | None:
        """Directions whose curvature is gone, or different, one Newton step further on.

        A curved valley or a plateau far away looks like a bowl from beside it.
        """
        size = np.linalg.norm(bowl.step * self.scales / (abs(self.x) + 1e-6 * self.scales))
        if size * max(1.0, abs(bowl.axes).max(initial=0.0) ** 2) < 1e-3:
            return None
        problem = self.problem.starting_at(self.x + bowl.step * self.scales)
        further = problem.expansion(problem.start)
        if not further.finite:
            return None
        changes, vectors = np.linalg.eigh(self._hessian(further, bowl.axes))
        changed = abs(changes - 1) > 0.3
        return bowl.axes @ vectors[:, changed] if changed.any() else None

    def covariance(self, bowl: Bowl) -> Floats:
        axes = bowl.axes * self.scales[:, None]
        return axes @ axes.T

    def rounding(self) -> float:
        whole = self.problem._whole(self.x)
        lost = np.finfo(float).eps * (abs(self.slopes) @ abs(self.x / self.scales))
        costs = self.problem._assembly.costs
        return float(lost @ lost + sum(cost.rounding(whole[own]) for cost, own in costs))

    def describe_row(self, row: int) -> str:
        given = len(self.local.constraints)
        if row < given:
            return f"{self.row_name(row)!r} is at its bound"
        side, k = divmod(int(self.limits[row - given]), len(self.x))
        limit = self.problem.upper[k] if side else self.problem.lower[k]
        return f"{self.problem.names[k]!r} is at its {'upper' if side else 'lower'} limit {limit:g}"

    def row_name(self, row: int) -> str:
        names = self.problem.constraint_names + self.problem.inequality_names
        if row < len(names):
            return names[row]
        return f"the limits of {self.problem.names[self.limits[row - len(names)] % len(self.x)]}"

    def _curvature(self, local: Expansion) -> Floats:
        curvature = dense(local.curvature) / 2
        if given := len(local.constraints):
            curvature = curvature + dense(local.constraint_curvature(self.multipliers[:given]))
        return curvature * self.scales * self.scales[:, None]

    def _hessian(self, local: Expansion, basis: Floats) -> Floats:
        slopes = (dense(local.slopes) * self.scales) @ basis
        return slopes.T @ slopes + basis.T @ self._curvature(local) @ basis


def _much_wider(linear: Bowl | NoBowl | None, bowl: Bowl) -> bool:
    if not isinstance(linear, Bowl):
        return False
    wide, narrow = (np.linalg.norm(b.axes, axis=1) for b in (linear, bowl))
    return bool((wide > _LINEARISATION_FAILS * narrow).any())


def _check_dependence(problem: Problem, surface: Tangent, verdict: Verdict) -> None:
    for rows, mismatch in surface.dependent:
        *others, name = (problem.constraint_names[row] for row in rows)
        if mismatch > _MISMATCH:
            cause = (
                f"contradicts {listing(others)}" if others else "depends on no free variable here"
            )
            verdict.fail(Status.CONSTRAINTS_NOT_MET, f"{name!r} cannot be met: it {cause}")
        else:
            cause = f"follows from {listing(others)}" if others else "holds whatever is fitted"
            verdict.notes |= Note.REDUNDANT_CONSTRAINTS
            verdict.warnings.append(f"{name!r} is redundant and not counted in ndf: it {cause}")


def _check_constraints(point: _Point, errors: Floats, verdict: Verdict) -> None:
    """Each row must be met to a small part of what the fitted errors could move it by."""
    if not len(point.values):
        return
    rounding = 1e-13 * abs(point.x) / point.scales
    allowed = np.where(errors > 0, 1e-3 * errors, _MISMATCH) + rounding
    reach = abs(point.jacobian) @ allowed
    equality = np.arange(len(point.values)) < point.equalities
    miss = np.where(equality, abs(point.values), -point.values)
    broken: NDArray[np.bool_] = miss > np.where(point.lengths > 0, reach, _MISMATCH)
    if broken.any():
        names = listing(point.row_name(row) for row in np.flatnonzero(broken).tolist())
        bounds = "".join(f"; {point.describe_row(row)}" for row in point.nearby_bounds()[:4])
        verdict.fail(Status.CONSTRAINTS_NOT_MET, f"the fit does not meet {names}{bounds}")


def _no_minimum(
    point: _Point, shape: NoBowl, linear: Bowl | NoBowl | None, verdict: Verdict
) -> Verdict:
    if isinstance(linear, NoBowl) and not shape.falls:
        shape = linear
    share = np.linalg.norm(shape.directions / np.linalg.norm(shape.directions, axis=0), axis=1)
    involved = np.flatnonzero(share > 0.02 * share.max())
    names = listing(point.problem.names[k] for k in involved)
    if shape.falls:
        message = f"the Hessian is not positive definite: the objective falls along {names}"
        return verdict.fail(Status.NOT_MINIMUM, message)
    if len(involved) <= shape.directions.shape[1]:
        return verdict.fail(
            Status.UNDETERMINED, f"undetermined: no influence on the fit from {names}"
        )
    return verdict.fail(
        Status.UNDETERMINED,
        f"undetermined: the Hessian is not positive definite, being flat along a combination of "
        f"{names}; fix one of them or add a constraint",
    )
