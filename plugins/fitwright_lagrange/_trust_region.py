"""Newton's method in a trust region, for problems that have limits at most.

About each point the objective is modelled as |offset + root @ step|^2, and the step is

    step = -(root' root + damping)^-1 root' offset

with the least damping that keeps it within a radius (Levenberg and Marquardt). The radius grows
while the model predicts well. Lengths are in each variable's smallest natural scale so far.
"""

from typing import NamedTuple

import numpy as np

from fitwright.model import Expansion, Problem
from fitwright.registry import Solution

from ._sqp import Floats, Mask

_MOST_ITERATIONS = 3000
_EPSILON = np.finfo(float).eps
# A first approach to a limit stops short: a yield that lands on zero takes its shape's slope along.
_APPROACH = 0.9
_APPROACHES = 3


class _Model(NamedTuple):
    """root = singular[:, None] * axes."""

    singular: Floats
    axes: Floats
    offset: Floats
    downhill: Floats | None = None  # a direction of negative curvature

    @property
    def edm(self) -> float:
        return float(self.offset @ self.offset)

    def step(self, radius: float) -> Floats:
        squares, pull = self.singular**2, self.singular * self.offset
        damping = 0.0
        for _ in range(30):
            along = pull / (squares + damping)
            length = np.sqrt(along @ along)
            if length <= 1.05 * radius:
                break
            # Newton on 1/length, which is nearly linear in the damping.
            damping += (length / radius - 1) * length**2 / (along @ (along / (squares + damping)))
        return -along @ self.axes

    def fall(self, step: Floats) -> float:
        change = self.singular * (self.axes @ step)
        return float(-change @ (2 * self.offset + change))


def _root_model(root: Floats, offset: Floats) -> _Model:
    left, singular, axes = np.linalg.svd(root, full_matrices=False)
    kept = singular > 10 * _EPSILON * singular.max(initial=0.0)
    return _Model(singular[kept], axes[kept], (offset @ left)[kept])


def _newton_model(hessian: Floats, gradient: Floats) -> _Model:
    """Negative curvature is taken as positive, so the step goes downhill by a sensible amount."""
    eigenvalues, vectors = np.linalg.eigh(hessian)
    largest = abs(eigenvalues).max(initial=0.0)
    singular = np.sqrt(np.maximum(abs(eigenvalues), 1e-12 * largest + 1e-100))
    downhill = vectors[:, 0] if len(gradient) and eigenvalues[0] < -1e-8 * largest else None
    return _Model(singular, vectors.T, gradient @ vectors / singular, downhill)


def _model(local: Expansion, units: Floats, free: Mask, squares: bool, near: bool) -> _Model:
    """Sums of squares take Gauss-Newton steps, and add their second derivatives when `near`."""
    slopes = (local.slopes * units)[:, free]
    curvature = (local.curvature * units * units[:, None] / 2)[free][:, free]
    gradient = (local.gradient * units / 2)[free]
    if not squares:
        return _newton_model(slopes.T @ slopes + curvature, gradient)
    model = _root_model(slopes, local.residuals)
    if not near or not curvature.any():
        return model
    if len(model.singular) < len(gradient):
        return _newton_model(slopes.T @ slopes + curvature, gradient)
    whitened = model.axes / model.singular[:, None]
    eigenvalues, vectors = np.linalg.eigh(np.eye(len(gradient)) + whitened @ curvature @ whitened.T)
    if eigenvalues[0] <= 0:
        downhill = vectors[:, 0] @ whitened
        return model._replace(downhill=downhill / np.linalg.norm(downhill))
    roots = np.sqrt(eigenvalues)
    root = roots[:, None] * (vectors.T @ (model.singular[:, None] * model.axes))
    return _root_model(root, model.offset @ vectors / roots)


def _bounded_step(model: _Model, radius: float, low: Floats, high: Floats) -> Floats:
    """Variables that would cross a bound stop on it, and the others adjust."""
    step = model.step(radius)
    stopped = np.zeros(len(step), bool)
    while (crossing := (step < low) | (step > high)).any():
        stopped |= crossing
        step = np.clip(step, low, high)
        root = model.singular[:, None] * model.axes
        rest = _root_model(root[:, ~stopped], model.offset + root[:, stopped] @ step[stopped])
        step[~stopped] = rest.step(radius)
    return step


@np.errstate(all="ignore")
def descend(problem: Problem, tolerance: float, max_iterations: int | None) -> Solution:
    x, lower, upper, squares = problem.start, problem.lower, problem.upper, problem.least_squares
    local = problem.expansion(x)
    units, radius, near = local.scales, np.nan, False
    goal = tolerance**4 if squares else tolerance**2  # a sum of squares has digits to spare
    approaches, last_edm, escapes = np.zeros(len(x)), np.inf, 0
    model = None
    for iteration in range((max_iterations or _MOST_ITERATIONS) + 1):
        noise = _rounding(local, x)
        if model is None:
            pressed = ((x <= lower) & (local.gradient > 0)) | ((x >= upper) & (local.gradient < 0))
            free = ~pressed
            model = _model(local, units, free, squares, near)
            if squares and not near and model.edm <= max(goal, noise):
                model = _model(local, units, free, squares, near := True)
            settled = model.edm <= goal or last_edm <= model.edm <= max(noise, tolerance**2)
            if squares and not local.curvature.any():  # refine for as long as it helps
                settled &= model.edm >= last_edm / 4 or model.edm == 0 or iteration > 3
            last_edm = model.edm
        if settled and (model.downhill is None or escapes > 20):
            return Solution(x, details={"iterations": iteration})
        if iteration == (max_iterations or _MOST_ITERATIONS):
            break
        if np.isnan(radius):
            radius = _first_radius(model, local, x / units, squares)

        reach = np.where(approaches < _APPROACHES, _APPROACH, 1.0) / units
        low, high = ((lower - x) * reach)[free], ((upper - x) * reach)[free]
        if settled and model.downhill is not None:
            escapes += 1
            step = np.clip(model.downhill * (-0.7) ** escapes, low, high)
            predicted = 0.0
        else:
            step = _bounded_step(model, radius, low, high)
            predicted = model.fall(step)
        trial = x.copy()
        trial[free] += step * units[free]
        stopped = np.zeros(len(x), bool)
        stopped[free] = (step <= low) | (step >= high)
        landed = stopped & (approaches >= _APPROACHES)
        trial = np.where(landed, np.where(trial - lower < upper - trial, lower, upper), trial)
        if (trial == x).all() and not settled:  # the step is lost in rounding
            return Solution(x, details={"iterations": iteration})

        there = problem.expansion(trial)
        fall = local.value - there.value if there.finite else -np.inf
        length = float(np.linalg.norm(step))
        if settled:
            accepted, radius = fall > noise, max(radius, 1.0)
        else:
            accepted = (predicted >= 0) & (fall + noise >= 1e-4 * predicted)
            if not accepted or fall + noise < 0.25 * predicted:
                radius = (0.5 if accepted else 0.25) * min(radius, length)
            elif fall + noise > 0.75 * predicted:
                radius = max(radius, 2.5 * length)
        if accepted:
            near = model.edm < 0.02 * local.value
            approaches = np.where(stopped, approaches + 1, 0)
            x, local, model = trial, there, None
            units = np.minimum(units, local.scales)
    return Solution(x, False, "too many iterations", {"iterations": iteration})


def _rounding(local: Expansion, x: Floats) -> float:
    """Of the objective. A residual is a small difference, and has the rounding of its terms."""
    terms = np.linalg.norm(local.slopes * x)
    return float(_EPSILON * (100 * abs(local.value) + 10 * terms * np.linalg.norm(local.residuals)))


def _first_radius(model: _Model, local: Expansion, x: Floats, squares: bool) -> float:
    """A linear model is solved in one step. Otherwise the start is all there is to go by."""
    if squares and not local.curvature.any():
        return np.inf
    if squares:
        return float(np.linalg.norm(x)) or np.inf
    slope = float(np.linalg.norm(model.singular * model.offset))
    return max(2 * slope, 1.0)
