"""The Newton step of one problem, by dense or sparse linear algebra."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fitwright.model import Problem

from ._sqp import STIFFNESS, Floats, Indices, Mask, Step, nudge_pattern

# (gradient, rows) -> (move, multipliers)
Solver = Callable[[Floats, Floats], tuple[Floats, Floats]]

_DEPENDENT = 1e-9
_LEAST_PIVOT = 1e-12


class LapackStepper:
    """Works in natural scales, with each row of the Jacobian brought to unit length."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.lower, self.upper = problem, problem.lower, problem.upper
        self._below, self._above = (
            np.flatnonzero(np.isfinite(x)) for x in (self.lower, self.upper)
        )
        self.equalities = len(problem.constraint_names)
        self.inequalities = len(problem.inequality_names) + len(self._below) + len(self._above)

    def measure(self, events: Indices, anchor: Floats, x: Floats) -> tuple[Floats, Floats]:
        value = self._problem.objective(x[:, 0]) / 2
        return np.array([value]), self._rows(x[:, 0])[:, None]

    def step(
        self, events: Indices, x: Floats, multipliers: Floats, active: Mask, damping: Floats
    ) -> Step:
        parts = self._step(x[:, 0], multipliers[:, 0], active[:, 0], float(damping[0]))
        return Step(*(np.asarray(part, float)[..., None] for part in parts))

    def _rows(self, x: Floats, given: Floats | None = None) -> Floats:
        if given is None:
            given = np.concatenate([self._problem.constraints(x), self._problem.inequalities(x)])
        return np.concatenate([given, (x - self.lower)[self._below], (self.upper - x)[self._above]])

    def _step(self, x: Floats, multipliers: Floats, active: Mask, damping: float) -> list[Any]:
        local, hard = self._problem.expansion(x), self.equalities
        rows, scales = self._rows(x, local.constraints), local.scales
        if not local.finite:
            return [x, x, x, rows, rows, rows, rows, *[np.nan] * 5]
        algebra = _Dense if isinstance(local.curvature, np.ndarray) else _Sparse
        to_natural = algebra.diagonal(scales)
        limits = [to_natural[self._below], -to_natural[self._above]]
        jacobian = algebra.stack([local.jacobian @ to_natural, *limits])
        row_errors = np.sqrt((jacobian * jacobian).sum(axis=1))
        per_row = 1 / np.where(row_errors > 0, row_errors, np.inf)
        jacobian = (
            jacobian * per_row[:, None]
            if algebra is _Dense
            else algebra.diagonal(per_row) @ jacobian
        )
        normals, soft = jacobian[:hard], jacobian[hard + np.flatnonzero(active)]

        slopes = local.slopes @ to_natural
        information = slopes.T @ slopes
        metric = information + algebra.diagonal(np.maximum(1 - information.diagonal(), 1e-6))
        curvature = local.curvature / 2 + local.constraint_curvature(
            multipliers[: len(local.constraints)]
        )
        hessian = information + to_natural @ curvature @ to_natural + STIFFNESS * (soft.T @ soft)
        gradient = local.gradient * scales / 2
        force = (multipliers * row_errors + STIFFNESS * rows * per_row)[hard:][active]

        solver = algebra.solver(hessian + damping * metric, normals)
        nudge = nudge_pattern(len(x)) * scales
        if solver is None:
            return [x, x, nudge, rows, rows, rows, row_errors, local.value / 2, 0, 0, 0, False]
        move, tension = solver(gradient + force @ soft, (rows * per_row)[:hard])
        convex = algebra is _Dense or _curves_up(move, hessian + damping * metric, normals)
        if damping:  # the damping holds the step back, but is no force on the constraints
            tension += _least_multipliers(algebra, normals, -damping * (metric @ move))
        estimates = np.zeros(len(rows))
        estimates[:hard] = tension
        estimates[hard:][active] = force + STIFFNESS * (soft @ move)
        missed = np.nan_to_num(self._problem.constraints(x + move * scales) * per_row[:hard])
        bend = solver(np.zeros(len(x)), missed)[0]
        lengths = [np.sqrt(d @ (metric @ d)) for d in (move, bend)]
        return [
            move * scales, bend * scales, nudge, estimates * per_row, rows,
            rows + (jacobian @ move) * row_errors, row_errors, local.value / 2, gradient @ move,
            *lengths, convex,
        ]  # fmt: skip


def _least_multipliers(algebra: Any, normals: Any, gradient: Floats) -> Floats:
    solver: Solver = algebra.solver(algebra.diagonal(np.ones(len(gradient))), normals)
    return solver(gradient, np.zeros(normals.shape[0]))[1]


def _curves_up(move: Floats, hessian: Any, normals: Any) -> bool:
    """A sparse LU does not tell its inertia, so the curvature along the step stands in for it."""
    return bool(move @ (hessian @ move) + 1e4 * np.sum((normals @ move) ** 2) >= 0)


class _Dense:
    """The null-space method, which tolerates dependent rows and shows whether H is positive."""

    diagonal, stack = staticmethod(np.diag), staticmethod(np.concatenate)

    @staticmethod
    def solver(hessian: Floats, normals: Floats) -> Solver | None:
        left, singular, right = np.linalg.svd(normals)
        rank = np.sum(singular > _DEPENDENT)
        inverse, free = (right[:rank].T / singular[:rank]) @ left[:, :rank].T, right[rank:].T
        try:
            root = np.linalg.cholesky(free.T @ hessian @ free)
        except np.linalg.LinAlgError:
            return None
        if not (root.diagonal() ** 2 > _LEAST_PIVOT).all():
            return None
        axes = free @ np.linalg.inv(root).T

        def solve(gradient: Floats, rows: Floats) -> tuple[Floats, Floats]:
            move = -inverse @ rows
            move -= axes @ ((gradient + hessian @ move) @ axes)
            return move, -(gradient + hessian @ move) @ inverse

        return solve


class _Sparse:
    """LU of the whole system, shifted just enough that dependent rows do not make it singular."""

    @staticmethod
    def diagonal(entries: Floats) -> Any:
        from scipy import sparse

        return sparse.diags_array(entries, format="csr")

    @staticmethod
    def stack(matrices: list[Any]) -> Any:
        from scipy import sparse

        return sparse.vstack(matrices, format="csr")

    @staticmethod
    def solver(hessian: Any, normals: Any) -> Solver | None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        count, size = normals.shape
        system = sparse.block_array([[hessian, normals.T], [normals, None]]) if count else hessian
        shift = _Sparse.diagonal(np.repeat([_LEAST_PIVOT, -1e-14], [size, count]))
        try:
            factors = splu(sparse.csc_array(system + shift))
        except RuntimeError:
            return None

        def solve(gradient: Floats, rows: Floats) -> tuple[Floats, Floats]:
            solution = factors.solve(-np.concatenate([gradient, rows]))
            return solution[:size], solution[size:]

        return solve
