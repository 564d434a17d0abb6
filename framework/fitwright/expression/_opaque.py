"""Python functions that cannot be traced, differentiated numerically."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._node import Expression, Operation

# Steps fall geometrically from a tenth of the argument, or of 1 if that is larger, since the scale
# on which the function varies is unknown.
_FIRST_STEP = 0.1
_SHRINK = 4.0
_MOST_STEPS = 24
_AGREEMENT = 1e-10
_ROUNDING = np.finfo(float).eps


def opaque(function: Callable[..., Any], *, vectorised: bool = False) -> Operation:
    """Wrap a function of floats so that it can be called on expressions.

    It is called once per event, or once per block of events with arrays if `vectorised`.
    A ValueError or ArithmeticError that it raises counts as NaN.
    """
    return _Derivative(function, vectorised, ()).operation()


@dataclass(frozen=True)
class _Derivative:
    """The function differentiated by the arguments at the positions `by`."""

    function: Callable[..., Any]
    vectorised: bool
    by: tuple[int, ...]

    def operation(self) -> Operation:
        name = getattr(self.function, "__name__", "function") + "'" * len(self.by)
        return Operation(f"opaque {name}", self.evaluate, self.partial)

    def partial(self, node: Expression, k: int) -> Expression:
        return _Derivative(self.function, self.vectorised, (*self.by, k)).operation()(*node.args)

    def evaluate(self, *args: Any) -> Any:
        arrays = [np.asarray(arg, float) for arg in np.broadcast_arrays(*args)]
        return (self._extrapolated(arrays) if self.by else self._value(arrays))[()]

    def _value(self, args: list[Any]) -> Any:
        if self.vectorised:
            return np.asarray(self.function(*args), float)
        return np.asarray(np.frompyfunc(self._guarded, len(args), 1)(*args), float)

    def _guarded(self, *args: float) -> float:
        try:
            return float(self.function(*args))
        except (ValueError, ArithmeticError):
            return np.nan

    def _difference(self, args: list[Any], by: tuple[int, ...], steps: list[Any]) -> Any:
        """The central difference quotient, and the most that rounding can have moved it."""
        if not by:
            value = self._value(args)
            return value, _ROUNDING * abs(value)
        k, step = by[0], steps[by[0]]
        (up, up_noise), (down, down_noise) = (
            self._difference([*args[:k], args[k] + shift, *args[k + 1 :]], by[1:], steps)
            for shift in (step, -step)
        )
        return (up - down) / (2 * step), (up_noise + down_noise) / (2 * step)

    def _extrapolated(self, args: list[Any]) -> Any:
        """Richardson extrapolation over falling steps, keeping the estimate that agrees best."""
        steps = [_FIRST_STEP * np.maximum(abs(arg), 1.0) for arg in args]
        best, doubt = np.full(args[0].shape, np.nan), np.full(args[0].shape, np.inf)
        previous: list[Any] = []
        for _ in range(_MOST_STEPS):
            quotient, noise = self._difference(args, self.by, steps)
            row = [quotient]
            for order, coarser in enumerate(previous[:3], start=1):
                row.append(row[-1] + (row[-1] - coarser) / (_SHRINK ** (2 * order) - 1))
            if len(row) > 2:
                # Relative, so that a step which leaps over a narrow peak cannot win with zero.
                spread = (abs(row[-1] - previous[-1]) + noise) / abs(row[-1])
                spread = np.where(row[-1] == 0, 1.0, spread)
                better = (spread < doubt) & (doubt > _AGREEMENT)
                best, doubt = np.where(better, row[-1], best), np.where(better, spread, doubt)
                if np.all((doubt <= _AGREEMENT) | (noise > doubt * abs(best)) & (doubt < 1e-3)):
                    break
            previous = row
            steps = [step / _SHRINK for step in steps]
        return best
