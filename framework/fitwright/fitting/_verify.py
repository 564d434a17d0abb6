"""Is this point a minimum, and what are its errors? No minimiser is taken at its word.

The point must meet the constraints and lie at the bottom of a bowl in the directions that they
and the active bounds leave free. One more Newton step must then bear that out, because a plateau
far away, an inflection or the side of a flat valley looks like a bowl from a single point.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from fitwright._text import listing
from fitwright.model import Problem
from fitwright.results import Note, Status

from ._bowl import Bowl, NoBowl
from ._point import Point
from ._sparse_minimum import plain_minimum
from ._tangent import Floats

_LARGEST_EDM = 2e-3  # in chi2; MINUIT's own test of validity
_ROUNDING = 1e-12
_MET = 1e-6  # a constraint's value, as a part of its terms
_UNSTEADY = 0.15  # the change of an error over the last Newton step
_LINEARISATION_FAILS = 1e4  # linearised error over the error with curvature
_WEAK_PRESSURE = 0.1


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
    large = problem._assembly.sparse and problem.least_squares and not curvature
    if large and len(x) and (plain := plain_minimum(problem, x)):
        verdict.multipliers, verdict.edm = plain.multipliers, plain.edm
        verdict.covariance = verdict.linearised = plain.covariance
        return verdict
    point = Point(problem, x)
    verdict.rank, verdict.multipliers = point.surface.rank, point.multipliers[: point.equalities]
    if point.active:
        verdict.notes |= Note.AT_LIMIT
        verdict.warnings += map(point.describe_bound, point.active)
    _check_dependence(point, verdict)
    if isinstance(point.bowl, NoBowl):
        # Along a flat valley a minimiser never settles, so only a gross miss is the cause.
        _check_constraints(point, abs(point.values) > 0.1 * point.lengths, verdict)
        return _no_minimum(point, point.bowl, verdict)

    further, undefined = _further(point)
    _check_constraints(point, _unmet(point, point.bowl, further), verdict)
    _check_distance(point, point.bowl, verdict)
    if undefined and not point.active:
        verdict.fail(
            Status.NO_CONVERGENCE,
            "the fit stopped at the edge of a region where the model is not finite; "
            "set limits that keep it out",
        )
    if verdict.status is Status.OK and further and (names := _unsteady(point, point.bowl, further)):
        return verdict.fail(
            Status.UNDETERMINED,
            f"undetermined: the curvature along {listing(names)} vanishes, as in a flat valley or "
            "on a plateau, so the Hessian gives no errors; or the minimiser stopped early",
        )
    _set_errors(point, point.bowl, bool(curvature), verdict)
    return verdict


def _further(point: Point) -> tuple[Point | None, bool]:
    """The point after one more step, unless that is lost in rounding; and if it left the model."""
    step = point.step * point.scales
    if (abs(step) <= _ROUNDING * abs(point.x)).all():
        return None, False
    problem = point.problem.starting_at(point.x + step)
    finite = problem.expansion(problem.start).finite
    return Point(problem, problem.start) if finite else None, not finite


def _check_dependence(point: Point, verdict: Verdict) -> None:
    for rows, mismatch in point.surface.dependent:
        *others, name = map(point.row_name, rows)
        length = point.lengths[rows[-1]]
        size = point.row_sizes[rows[-1]] / length if length else 0.0
        if mismatch > min(1e-4, _MET * size) + _ROUNDING * (1 + size):
            cause = f"contradicts {listing(others)}" if others else "depends on no free variable"
            verdict.fail(Status.CONSTRAINTS_NOT_MET, f"{name!r} cannot be met here: it {cause}")
        else:
            cause = f"follows from {listing(others)}" if others else "has no slope here"
            verdict.notes |= Note.REDUNDANT_CONSTRAINTS
            verdict.warnings.append(f"{name!r} is redundant and not counted in ndf: it {cause}")


def _unmet(point: Point, bowl: Bowl, further: Point | None) -> Floats:
    """A miss must be small against what the fitted errors could move the row by. Huge errors
    would excuse anything, so it must also be small against the row's terms, or easily mended."""
    errors, miss = np.linalg.norm(bowl.axes, axis=1), abs(point.values)
    reach = abs(point.jacobian) @ np.where(errors > 0, 1e-3 * errors, _MET)
    rounding = _ROUNDING * np.where(point.lengths > 0, point.row_sizes + point.lengths, 1.0)
    lasting = miss > _MET * point.row_sizes + 1e-9 * point.lengths
    given = len(point.local.constraints)
    lasting[given:] = False
    if further:
        lasting[:given] &= abs(further.values[:given]) > 0.1 * miss[:given]
    unmet: Floats = (miss > rounding) & ((miss > reach) | lasting)
    return unmet


def _check_constraints(point: Point, missed: Floats, verdict: Verdict) -> None:
    binding = (np.arange(len(missed)) < point.equalities) | (point.values < 0)
    if rows := np.flatnonzero(missed * binding).tolist():
        causes = [f"the fit does not meet {listing(map(point.row_name, rows))}"]
        causes += [point.describe_bound(row) for row in point.nearby[:4] if row not in rows]
        verdict.fail(Status.CONSTRAINTS_NOT_MET, "; ".join(causes))


def _check_distance(point: Point, bowl: Bowl, verdict: Verdict) -> None:
    at_bounds = float(2 * abs(point.multipliers * point.values)[point.active].sum())
    verdict.edm = bowl.edm + at_bounds
    if verdict.edm <= _LARGEST_EDM:
        return
    # Rounding may keep a variable from its minimum, and with it those that it is correlated with.
    noise = (4 * np.finfo(float).eps * point.x / point.scales) ** 2
    problem = point.problem
    whole = problem._whole(point.x)
    for cost, own in problem._assembly.costs:
        noise[np.isin(problem._free, own)] += cost.rounding(whole[own])
    errors = np.linalg.norm(bowl.axes, axis=1)
    directions = bowl.axes / np.where(errors > 0, errors, 1.0)[:, None]
    allowed = _LARGEST_EDM + (directions @ directions.T) ** 2 @ noise
    far = verdict.edm > _LARGEST_EDM + noise.sum() or at_bounds > _LARGEST_EDM
    if far or (bowl.step**2 > allowed * errors**2).any():
        verdict.fail(Status.NO_CONVERGENCE, f"the minimum is not reached: EDM = {verdict.edm:.3g}")


def _unsteady(point: Point, bowl: Bowl, further: Point) -> list[str]:
    """The variables whose errors are others, or gone, one step further."""
    if len(further.active) != len(point.active):
        return []
    if isinstance(further.bowl, NoBowl):
        return _involved(point, further.bowl)
    before, after = point.errors(bowl), further.errors(further.bowl)
    changed = abs(after - before) > _UNSTEADY * before
    changed &= np.linalg.norm(point.held.basis, axis=1) > _MET  # or the constraints fix it
    return [name for name, moved in zip(point.problem.names, changed, strict=True) if moved]


def _set_errors(point: Point, bowl: Bowl, curvature: bool, verdict: Verdict) -> None:
    """A bound does not make a value any better known, so errors ignore it where they can."""
    linear, held = point.linear, False
    if point.active:
        free_linear, free_bowl = point.bowls(point.surface)
        if isinstance(free_bowl, Bowl):
            linear, bowl = free_linear, free_bowl
        elif point.pressures.min() < _WEAK_PRESSURE:
            _no_minimum(point, free_bowl, verdict)
        elif isinstance(free_linear, Bowl) and not curvature:
            linear = bowl = free_linear
        else:
            held = True
    if (
        isinstance(linear, Bowl)
        and (point.errors(linear) > _LINEARISATION_FAILS * point.errors(bowl)).any()
    ):
        linear = NoBowl(linear.axes, False)
    if isinstance(linear, NoBowl) and not curvature:
        verdict.notes |= Note.CURVATURE_ERRORS
        verdict.warnings.append(
            "linearised errors do not exist at this point, so the errors include curvature"
        )
    verdict.linearised = point.covariance(linear if isinstance(linear, Bowl) else bowl)
    verdict.covariance = point.covariance(bowl) if curvature else verdict.linearised
    if held:
        verdict.warnings.append(
            "there is no parabola across the active bounds: the errors take them as constraints, "
            "and a variable at its limit has the distance at which the slope alone adds 1 to chi2"
        )
        for row, pressure in zip(point.active, point.pressures, strict=True):
            if (k := point.limited_variable(row)) is not None:
                verdict.covariance[k, k] += (point.scales[k] / (2 * pressure)) ** 2


def _involved(point: Point, shape: NoBowl) -> list[str]:
    share = np.linalg.norm(shape.directions / np.linalg.norm(shape.directions, axis=0), axis=1)
    return [point.problem.names[k] for k in np.flatnonzero(share > 0.02 * share.max())]


def _no_minimum(point: Point, shape: NoBowl, verdict: Verdict) -> Verdict:
    if isinstance(point.linear, NoBowl):
        shape = point.linear
    names = _involved(point, shape)
    if shape.falls:
        cause = f"the Hessian is not positive definite: the objective falls along {listing(names)}"
        return verdict.fail(Status.NOT_MINIMUM, cause)
    cause = (
        f"the Hessian is not positive definite, being flat along a combination of {listing(names)}"
    )
    if len(names) <= shape.directions.shape[1]:
        cause = f"no influence on the fit from {listing(names)}"
    return verdict.fail(Status.UNDETERMINED, f"undetermined: {cause}; fix or constrain one")
