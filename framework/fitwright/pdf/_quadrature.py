"""Adaptive Gauss-Legendre quadrature over [0, 1], for many integrals at once.

A panel is halved until the highest Legendre coefficients of the integrand on it are negligible
beside the integral. For a smooth integrand the error is then far smaller still. Derivatives are
integrated on the panels that the value ended with, so they are those of the value.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fitwright.expression import Tape
from fitwright.native import cached

from ._reduction import Floats, Index, Reduction
from ._scaled import VANISHING

POINTS = 20
_TOLERANCE = 1e-10
_LEAST_ACCURACY = 1e-7  # an integral that is not known this well is NaN
_MOST_HALVINGS = 40
_MOST_PANELS = 4096  # being halved at once in one integral
_PANELS_AT_ONCE = 4096


@cache
def legendre_rule() -> tuple[Floats, Floats, Floats]:
    """Nodes and weights on [0, 1], and the matrix from values there to Legendre coefficients."""
    nodes, weights = np.polynomial.legendre.leggauss(POINTS)
    basis = np.polynomial.legendre.legvander(nodes, POINTS - 1)
    return (nodes + 1) / 2, weights / 2, basis * weights[:, None] * (np.arange(POINTS) + 0.5)


class _Panels(NamedTuple):
    row: NDArray[np.intp]
    start: Floats
    width: Floats

    def chosen(self, which: Any) -> _Panels:
        return _Panels(self.row[which], self.start[which], self.width[which])

    def halved(self) -> _Panels:
        half = self.width / 2
        starts = np.concatenate([self.start, self.start + half])
        return _Panels(np.tile(self.row, 2), starts, np.tile(half, 2))


class _OverPanels(Reduction):
    """The first two arguments are the limits that [0, 1] stands for.

    A lone integral starts from `panels` panels; several share them.
    """

    def __init__(self, tape: Tape, panels: int, backend: str | None) -> None:
        super().__init__(tape, 1, backend)
        self._panels = panels

    def __reduce__(self) -> tuple[Any, ...]:
        return cached, (type(self), self.tape, self._panels, self.backend)

    def interpreted(self) -> Reduction:
        return cached(type(self), self.interpreted_tape(), self._panels, "numpy")

    def _first_panels(self, args: Sequence[Floats], rows: int) -> _Panels:
        filled = np.flatnonzero(np.broadcast_to(args[0] != args[1], rows))
        count = 1 << max(self._panels // rows, 2).bit_length() - 1
        starts = np.tile(np.arange(count) / count, len(filled))
        return _Panels(np.repeat(filled, count), starts, np.full(len(starts), 1 / count))

    def _on_panels(
        self, wanted: tuple[Index, ...], args: Sequence[Floats], panels: _Panels, condense: Any
    ) -> Floats:
        """`condense` of the integrand's values, whose shape is (wanted, panels, points)."""
        kernel = self.kernel(wanted, tuple(arg.ndim > 0 for arg in args))
        parameters, parts = [arg for arg in args if not arg.ndim], []
        for first in range(0, len(panels.row), _PANELS_AT_ONCE):
            row, start, width = panels.chosen(slice(first, first + _PANELS_AT_ONCE))
            columns = [(start[:, None] + width[:, None] * legendre_rule()[0]).ravel()]
            columns += [np.repeat(arg[row], POINTS) for arg in args if arg.ndim]
            parts.append(condense(kernel.map(columns, parameters).reshape(len(wanted), -1, POINTS)))
        return np.concatenate(parts, axis=1)


class Quadrature(_OverPanels):
    name = "numerical integral"

    def reduce(self, wanted: tuple[Index, ...], args: Sequence[Floats], rows: int) -> Floats:
        value, *rest = self.recall("panels", args, lambda: self._adapt(args, rows))
        panels = _Panels(*rest)
        if wanted == ((),) or not len(panels.row):
            return np.tile(value, (len(wanted), 1))
        means = self._on_panels(wanted, args, panels, lambda y: y @ legendre_rule()[1])
        return np.array([np.bincount(panels.row, mean * panels.width, rows) for mean in means])

    def _adapt(self, args: Sequence[Floats], rows: int) -> tuple[Any, ...]:
        """The integrals, followed by the panels."""
        panels = self._first_panels(args, rows)
        finished = [panels.chosen(slice(0))]
        value, size, doubt = np.zeros((3, rows))
        for halvings in range(_MOST_HALVINGS + 1):
            if not len(panels.row):
                break
            part, extent, error = self._on_panels(((),), args, panels, _assess) * panels.width
            whole = size + np.bincount(panels.row, extent, rows)
            rough = error > _TOLERANCE * whole[panels.row]
            hopeless = np.bincount(panels.row, rough, rows) > _MOST_PANELS
            rough &= ~hopeless[panels.row] & (halvings < _MOST_HALVINGS)
            finished.append(done := panels.chosen(~rough))
            for total, term in ((value, part), (size, extent), (doubt, error)):
                total += np.bincount(done.row, term[~rough], rows)
            panels = panels.chosen(rough).halved()
        value[doubt > _LEAST_ACCURACY * size] = np.nan
        return value, *map(np.concatenate, zip(*finished, strict=True))


def _assess(values: Floats) -> Floats:
    """For each panel: the mean, the mean size, and the size of what a polynomial misses."""
    _, weights, to_legendre = legendre_rule()
    missed = abs(values[0] @ to_legendre[:, -2:])
    return np.array([values[0] @ weights, abs(values[0]) @ weights, missed[:, 0] + missed[:, 1]])


class Peak(_OverPanels):
    """The largest value on the first panels, by which an exponential integrand is scaled."""

    name = "peak of an integrand"

    def reduce(self, wanted: tuple[Index, ...], args: Sequence[Floats], rows: int) -> Floats:
        peaks, panels = np.full((1, rows), VANISHING), self._first_panels(args, rows)
        if len(panels.row):
            (tops,) = self._on_panels(wanted, args, panels, lambda y: np.fmax.reduce(y, axis=2))
            np.fmax.at(peaks[0], panels.row, tops)
        return peaks
