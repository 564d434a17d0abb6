"""A model's measurements, constraints and costs added up, as functions of all free variables."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from fitwright.errors import ModelError
from fitwright.expression import Expression, Operand, Symbol, Tape, symbols
from fitwright.native import cached

from ._cost import Floats, Quadratic
from ._expansion import Expansion, natural_scales, scales_from
from ._functions import Entries, Functions
from ._matrices import LARGEST_DENSE, assemble, embed, stack
from ._model import Model
from ._variable import Variable, check_start
from ._whitening import Whitening


class Assembly:
    """The functions are the predictions, the equalities and the inequalities, in that order."""

    def __init__(
        self, model: Model, event: Mapping[str, float], backend: str | None, threads: int
    ) -> None:
        self.model, self.sparse = model, len(model.free) > LARGEST_DENSE
        self.event = dict(event)
        columns = model.observables()
        row = np.array([event[column.name] for column in columns], float)
        values = _numbers([*model.starts.values()], columns, row)
        starts = dict(zip(model.starts, values, strict=True))
        for variable, start in starts.items():
            if not isinstance(model.starts[variable], Expression):
                check_start(variable, start)
        self.start = np.array([starts[variable] for variable in model.free], float)
        # An event's own value may lie beyond a limit, as a measured squared mass may.
        self.start = np.clip(self.start, *np.array(model.bounds).reshape(-1, 2).T)
        self.fixed = {variable: starts[variable] for variable in model.fixed}
        self.inputs: list[Symbol] = [*model.free, *model.fixed, *columns]
        self._constants = np.concatenate([list(self.fixed.values()), row])

        predicted = [x for block in model.blocks for x in block.predicted]
        equalities = [x - y if isinstance(y, Expression) else x for x, y in model.constraints]
        targets = [0 if isinstance(y, Expression) else y for _, y in model.constraints]
        self._targets = np.array(targets)
        tape = Tape.record(self.inputs, predicted + equalities + model.inequalities)
        self._functions = None
        if tape.outputs:
            self._functions = cached(Functions, tape, len(model.free), backend)
        self._predictions, self._count = len(predicted), len(tape.outputs)

        position = {variable: k for k, variable in enumerate(model.free)}
        self.costs = []
        for cost in model.costs:
            own = cost.variables
            free = [variable for variable in own if variable in position]
            fixed = {variable: starts[variable] for variable in own if variable not in position}
            objective = cost.bind(free, fixed, backend=backend, threads=threads)
            self.costs.append((objective, np.array([position[v] for v in free], np.intp)))

        self._one_cost = len(self.costs) == 1 and not (self._functions or self.sparse)
        self._one_cost &= all(own.tolist() == [*range(len(position))] for _, own in self.costs)

        self._varying = [x for block in model.blocks for x in block.inputs()]
        self._varying_tape = Tape.record(self.inputs, self._varying)
        self.errors_estimated = any(objective.errors_estimated for objective, _ in self.costs)
        self.moving = self.errors_estimated or any(
            variable in position for variable in symbols(self._varying, Variable)
        )
        self._anchor(self.start)

    @property
    def equalities(self) -> int:
        return len(self._targets) + len(self.whitening.exact_names)

    @property
    def points(self) -> int | None:
        """The number of independent residuals, if the whole objective is a chi2."""
        total: int = self.whitening.weights.shape[0] - sum(b.held for b in self.model.blocks)
        for objective, _ in self.costs:
            if objective.points is None:
                return None
            total += objective.points
        return total

    def anchored_at(self, x: Floats) -> Assembly:
        moved = copy.copy(self)
        moved._anchor(x)
        return moved

    def _anchor(self, x: Floats) -> None:
        numbers = dict(zip(self._varying, self._varying_tape.evaluate(self.values(x)), strict=True))
        self.whitening = Whitening(self.model.blocks, numbers, self.sparse)
        if self.errors_estimated:
            points = sum(objective.points or 0 for objective, _ in self.costs)
            ndf = points + self.whitening.weights.shape[0] + self.equalities - len(x)
            share = min(ndf / points, 1.0) if points else 1.0
            if share <= 0:
                raise ModelError(
                    f"{points} points leave no degree of freedom to estimate their errors from; "
                    "give LeastSquares a sigma"
                )
            self.costs = [(cost.anchored_at(x[own], share), own) for cost, own in self.costs]

    def values(self, x: Floats) -> Floats:
        """The numbers that go with `inputs`."""
        return np.concatenate([x, self._constants])

    def measure(self, x: Floats, costs: bool = True) -> tuple[float, Floats]:
        """The objective and the constraints."""
        value, constraints = 0.0, np.zeros(0)
        if self._functions:
            residuals, constraints = self._split(self._functions(self.values(x), 0)[0], shift=True)
            value = float(residuals @ residuals)
        if costs:
            value += sum(objective.value(x[own]) for objective, own in self.costs)
        return value, constraints

    def linearise(self, x: Floats) -> tuple[Floats, Any, Any]:
        """The measurements' residuals, their slopes, and the constraints' Jacobian."""
        if not self._functions:
            return np.zeros(0), np.zeros((0, len(x))), np.zeros((0, len(x)))
        values, (first,) = self._functions(self.values(x), 1)
        return self._split(values, shift=True)[0], *self._split(self._matrix(first, len(x)))

    def deviations(self, x: Floats) -> tuple[Floats, Any]:
        """Observed minus predicted for each measurement, and the predictions' Jacobian."""
        if not self._functions:
            return np.zeros(0), np.zeros((0, len(x)))
        values, (first,) = self._functions(self.values(x), 1)
        head = slice(self._predictions)
        return self.whitening.observed - values[head], self._matrix(first, len(x))[head]

    def expand(self, x: Floats) -> Expansion:
        size, sparse = len(x), self.sparse
        if self._one_cost:
            return _cost_expansion(self.costs[0][0].quadratic(x), x)
        values, (first, second) = (
            self._functions(self.values(x), 2) if self._functions else _NO_FUNCTIONS
        )
        residuals, constraints = self._split(values, shift=True)
        slopes, jacobian = self._split(self._matrix(first, size))

        def weighted_hessians(weights: Floats) -> Any:
            entries = second.values * weights[second.positions[0]]
            return assemble(second.positions[1:], entries, (size, size), sparse)

        def constraint_curvature(weights: Floats) -> Any:
            own, exact, rest = np.split(weights, [len(self._targets), self.equalities])
            return weighted_hessians(np.concatenate([exact @ self.whitening.exact, own, rest]))

        value, gradient = float(residuals @ residuals), 2 * (residuals @ slopes)
        pulled = np.zeros(self._count)
        pulled[: self._predictions] = 2 * (residuals @ self.whitening.weights)
        curvature, information = weighted_hessians(pulled), np.zeros(size)
        for objective, own in self.costs:
            part = objective.quadratic(x[own])
            value += part.value
            gradient[own] += part.gradient
            curvature = curvature + embed(part.curvature, own, own, (size, size), sparse)
            information[own] += _information(part)
            if part.slopes is not None and part.residuals is not None:
                rows = np.arange(len(part.slopes))
                block = embed(part.slopes, rows, own, (len(rows), size), sparse)
                slopes = stack([slopes, block], sparse)
                residuals = np.concatenate([residuals, part.residuals])
        return Expansion(
            value=value,
            gradient=gradient,
            residuals=residuals,
            slopes=slopes,
            curvature=curvature,
            constraints=constraints,
            jacobian=jacobian,
            scales=natural_scales(x, information, self.whitening.variances, first, second),
            constraint_curvature=constraint_curvature,
        )

    def _matrix(self, first: Entries, size: int) -> Any:
        return assemble(first.positions, first.values, (self._count, size), self.sparse)

    def _split(self, rows: Any, shift: bool = False) -> tuple[Any, Any]:
        """The functions' values or Jacobian as those of the residuals and of the constraints."""
        if not self._count:
            return rows, rows
        a, b = self._predictions, self._predictions + len(self._targets)
        predicted, equalities = rows[:a], rows[a:b]
        if shift:
            predicted, equalities = predicted - self.whitening.observed, equalities - self._targets
        parts = [equalities, self.whitening.exact @ predicted, rows[b:]]
        return self.whitening.weights @ predicted, stack(parts, self.sparse and not shift)


def _information(part: Quadratic) -> Floats:
    """Half the Hessian's diagonal, or failing that the square of half the slope."""
    information = abs(part.curvature.diagonal()) / 2
    if part.slopes is not None:
        squares = (part.slopes**2).sum(axis=0)
        information = np.where(squares > 0, squares, information)
    return np.where(information > 0, information, (part.gradient / 2) ** 2)


def _cost_expansion(part: Quadratic, x: Floats) -> Expansion:
    """A lone cost needs no assembling, which would be a third of the time of a small fit."""
    nothing, no_rows = np.zeros(0), np.zeros((0, len(x)))
    return Expansion(
        value=part.value,
        gradient=part.gradient,
        residuals=nothing if part.residuals is None else part.residuals,
        slopes=no_rows if part.slopes is None else part.slopes,
        curvature=part.curvature,
        constraints=nothing,
        jacobian=no_rows,
        scales=scales_from(_information(part), x),
        constraint_curvature=lambda weights: np.zeros_like(part.curvature),
    )


_NO_FUNCTIONS = (np.zeros(0), [Entries(np.zeros((k, 0), np.intp), np.zeros(0)) for k in (2, 3)])


def _numbers(operands: list[Operand], columns: Any, row: Floats) -> list[float]:
    if not columns:
        return [float(x) for x in operands]
    return [float(x) for x in Tape.record(columns, operands).evaluate(row)]
