"""Refits with some variables held: profile curves, their intervals and contours."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fitwright.errors import FitwrightError, OptionError, UnknownNameError
from fitwright.results import Status

from ._minimum import Method, Minimum
from ._report import full_covariance
from ._tangent import Floats

ONE_SIGMA = math.erf(math.sqrt(0.5))

_MOST_REFITS = 60
_LOWER_MINIMUM = -0.01
_CONFIRMED = 0.01  # of the rise, and so half as much of an error


def rise_for(level: float, dimensions: int) -> float:
    """The delta chi2 that encloses the probability `level`, in one or two dimensions."""
    if not (isinstance(level, float) and 0 < level < 1):
        raise OptionError(f"level is a probability between 0 and 1, not {level!r}")
    if dimensions == 1:
        return NormalDist().inv_cdf((1 + level) / 2) ** 2
    return -2 * math.log1p(-level)


class Crossing(NamedTuple):
    distance: float  # NaN if it was not found
    remark: str = ""


class Profiler:
    """delta chi2 as a function of the named variables, with all the others refitted.

    Errors that move with the fit stay where they are at the best fit. With weights, the rise is
    rescaled so that its parabola gives the corrected errors.
    """

    def __init__(self, method: Method, best: Minimum, names: Sequence[str]) -> None:
        if not best.valid or best.verdict.covariance is None:
            raise FitwrightError(f"a profile needs a valid fit, but {best.verdict.message}")
        for name in names:
            if name not in best.problem.names:
                raise UnknownNameError.among("free variable", name, best.problem.names)
        self.method, self.best, self.names, self._floor = method, best, names, best.value
        index = [best.problem.names.index(name) for name in names]
        plain, corrected = best.verdict.covariance, full_covariance(best)
        assert corrected is not None
        self.covariance = corrected[np.ix_(index, index)]
        self.centre, self.errors = best.x[index], np.sqrt(self.covariance.diagonal())
        self._precision = np.linalg.pinv(plain[np.ix_(index, index)], hermitian=True, rcond=0.0)
        self._regression = plain[:, index] @ self._precision
        self.limits = best.problem.lower[index], best.problem.upper[index]
        self.weighted = corrected is not plain
        self.lowest = 0.0

    def rise(self, values: Floats) -> float:
        """NaN if the refit fails."""
        problem, shift = self.best.problem, values - self.centre
        if ((values < self.limits[0]) | (values > self.limits[1])).any():
            return math.nan
        for start in (self.best.x + self._regression @ shift, self.best.x):
            held = problem.starting_at(start).holding(dict(zip(self.names, values, strict=True)))
            refit = self.method.refit(held)
            # A yield held at zero leaves its shape undetermined, and the minimum well defined.
            if refit.valid or (refit.verdict.status is Status.UNDETERMINED and refit.converged):
                rise = refit.value - self._floor
                self.lowest = min(self.lowest, rise)
                return rise * self.rescaling(shift)
        return math.nan

    def crossing(self, direction: Floats, rise: float) -> Crossing:
        """How many times `direction` from the best fit the profile reaches `rise`."""
        walls = np.where(direction > 0, self.limits[1], self.limits[0])
        moving = direction != 0
        wall = np.min((walls - self.centre)[moving] / direction[moving], initial=np.inf)
        low, high = np.minimum(walls, self.centre), np.maximum(walls, self.centre)

        def height(distance: float) -> float:
            value = self.rise(np.clip(self.centre + distance * direction, low, high))
            return math.sqrt(max(value, 0.0) / rise) if not math.isnan(value) else value

        return _find_crossing(height, math.sqrt(rise), float(wall))

    def confirms(self, points: Floats, rise: float) -> bool:
        """Whether a minimiser's own crossings lie at `rise`; if not, they are found afresh."""
        return all(abs(self.rise(point) / rise - 1) < _CONFIRMED for point in points)

    def rescaling(self, shift: Floats) -> float:
        if not self.weighted or not shift.any():
            return 1.0
        wanted = shift @ np.linalg.solve(self.covariance, shift)
        return float(wanted / (shift @ self._precision @ shift))


def _find_crossing(height: Callable[[float], float], guess: float, wall: float) -> Crossing:
    """Where `height`, which is 0 at 0 and nearly linear, reaches 1: secants inside a bracket."""
    inside, outside = 0.0, math.inf
    last, last_height, distance = 0.0, 0.0, min(guess, wall)
    for _ in range(_MOST_REFITS):
        value = height(distance)
        if abs(value - 1) < 1e-5:
            return Crossing(distance)
        if value < 1 and distance == wall:
            return Crossing(wall, "ends at a limit")
        if value < 1:
            inside = distance
        else:
            outside = distance
        if outside - inside < 1e-6 * outside < math.inf:
            if math.isnan(value) or abs(value - 1) > 0.02:
                return Crossing(math.nan, "was not found: the profile breaks off or jumps first")
            return Crossing(distance)
        slope = (value - last_height) / (distance - last)
        aim = distance + (1 - value) / slope if slope > 0 else math.inf
        if not math.isnan(value):
            last, last_height = distance, value
        if outside == math.inf:
            distance = min(aim, 4 * distance, wall)
        else:
            distance = aim if inside < aim < outside else (inside + outside) / 2
    return Crossing(math.nan, "was not found: the profile does not rise far enough")


def interval(
    method: Method, best: Minimum, name: str, level: float
) -> tuple[tuple[float, float], list[str]]:
    """The MINOS errors of one variable, and any warnings."""
    profiler, rise = Profiler(method, best, [name]), rise_for(level, 1)
    error = profiler.errors
    if not error[0]:
        return (0.0, 0.0), []
    if own := getattr(method.minimiser, "interval", None):
        at_best = best.problem.starting_at(best.x)
        found = method.guarded(own, at_best, name, rise / profiler.rescaling(error))
        if found is not None:
            ends = method.numbers(found, 2, "the interval")
            if ends[0] < 0 < ends[1] and profiler.confirms(profiler.centre + ends[:, None], rise):
                return (float(ends[0]), float(ends[1])), []
    down, up = profiler.crossing(-error, rise), profiler.crossing(error, rise)
    warnings = [
        f"the {side} MINOS error of {name!r} {crossing.remark}"
        for side, crossing in (("lower", down), ("upper", up))
        if crossing.remark
    ]
    if profiler.lowest < _LOWER_MINIMUM:
        warnings.append(
            f"the profile of {name!r} falls {-profiler.lowest:.3g} below this minimum; "
            "refit from another start"
        )
    return (-down.distance * error[0], up.distance * error[0]), warnings


def contour_points(profiler: Profiler, level: float, count: int) -> Floats:
    """Crossings along rays that are evenly spaced on the error ellipse; NaN where there is none."""
    rise, best = rise_for(level, 2), profiler.best
    correlation = profiler.covariance / np.outer(profiler.errors, profiler.errors).clip(1e-300)
    if not np.linalg.det(correlation) > 1e-12:
        raise OptionError(f"the constraints tie {' to '.join(profiler.names)}: there is no contour")
    own = getattr(profiler.method.minimiser, "contour", None)
    if own and not profiler.weighted:
        at_best = best.problem.starting_at(best.x)
        found = profiler.method.guarded(own, at_best, *profiler.names, rise, count)
        if found is not None:
            points = profiler.method.numbers(found, (-1, 2), "the contour")
            if len(points) > 3 and profiler.confirms(points, rise):
                return points
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    rays = (np.linalg.cholesky(profiler.covariance) @ [np.cos(angles), np.sin(angles)]).T
    return np.array([profiler.centre + profiler.crossing(ray, rise).distance * ray for ray in rays])
