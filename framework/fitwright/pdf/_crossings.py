"""Where a comparison that is not linear in x flips, as a differentiable function of the variables.

A crossing r of h(x, a) = 0 is found by a search, and moves as dr/da = -(dh/da) / (dh/dx).
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from fitwright.expression import ZERO, Expression, Operation, Symbol, Tape, jacobian, symbols, where

MOST_CROSSINGS = 4
_GRID = 128
_ZOOMS = 8  # each by the factor of the grid, down to rounding


def crossings(
    difference: Expression, x: Symbol, low: Expression, high: Expression
) -> list[Expression]:
    """Those between the limits. Any that do not exist are at the lower limit."""
    leaves = [leaf for leaf in symbols([difference], Symbol) if leaf is not x]
    tape = Tape.record([x, *leaves], [difference])
    found = [_crossing(tape, k)(low, high, *leaves) for k in range(MOST_CROSSINGS)]
    return [where(root > low, root, low) for root in found]


class _Crossing(Operation):
    """The k-th one; minus infinity if there is none."""

    def __init__(self, tape: Tape, k: int) -> None:
        super().__init__("crossing", self._evaluate, self._partial)
        self._tape, self._k = tape, k

    def __reduce__(self) -> tuple[Any, ...]:
        return _crossing, (self._tape, self._k)

    def _evaluate(self, *operands: Any) -> Any:
        arrays = np.broadcast_arrays(*operands)
        low, high, *args = (np.reshape(array, (-1, 1)) for array in arrays)
        points, flips = self._flips(low, high, args)
        passed = np.cumsum(flips, axis=1)
        roots, rows = np.full(len(low), -np.inf), np.flatnonzero(passed[:, -1] > self._k)
        points, flips, args = points[rows], (passed > self._k)[rows], [arg[rows] for arg in args]
        for _ in range(_ZOOMS if len(rows) else 0):
            cell = flips.argmax(axis=1)[:, None]
            low, high = (np.take_along_axis(points, cell + side, 1) for side in (0, 1))
            points, flips = self._flips(low, high, args)
        roots[rows] = points[:, 0]
        return roots.reshape(arrays[0].shape)[()]

    def _flips(self, low: Any, high: Any, args: list[Any]) -> tuple[Any, Any]:
        points = np.linspace(low[:, 0], high[:, 0], _GRID + 1, axis=1)
        below = self._tape.evaluate([points, *args])[0] < 0
        return points, below[:, 1:] != below[:, :-1]

    def _partial(self, node: Expression, k: int) -> Expression:
        if k < 2:
            return ZERO
        inputs = [Symbol() for _ in range(self._tape.inputs)]
        (slopes,) = jacobian(self._tape.replay(inputs), inputs)
        motion = Tape.record(inputs, [-slopes.get(k - 1, ZERO) / slopes.get(0, ZERO)])
        return motion.replay([node, *node.args[2:]])[0]


@lru_cache(maxsize=256)
def _crossing(tape: Tape, k: int) -> _Crossing:
    return _Crossing(tape, k)
