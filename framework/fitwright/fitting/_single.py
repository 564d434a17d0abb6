"""One fit, from its options to its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitwright.errors import OptionError, UnknownNameError
from fitwright.model import Problem
from fitwright.model._model import Model
from fitwright.model._values import event_of
from fitwright.registry import Minimiser, choose_minimiser
from fitwright.results import FitResult
from fitwright.system import checked_count, checked_seed
from fitwright.system._options import Seed

from ._minimum import Method, Minimum
from ._options import check_options, free_values
from ._profile import interval, rise_for
from ._report import fit_result, provenance_of
from ._restarts import best_of_restarts

_PROBLEM_OPTIONS = ("data", "row", "start", "backend", "threads")
_OPTIONS = (*_PROBLEM_OPTIONS, "minimiser", "minos", "level", "curvature", "restarts", "seed")


class SingleFit:
    def __init__(
        self,
        model: Model,
        *,
        minimiser: str | Minimiser | None = None,
        curvature: bool | None = None,
        restarts: int = 0,
        seed: Seed = None,
        **options: Any,
    ) -> None:
        checked_count("restarts", restarts, 0)
        if seed is not None and not restarts:
            raise OptionError("seed is that of the restarts, so it needs restarts=...")
        own = {name: options.pop(name) for name in _PROBLEM_OPTIONS if name in options}
        self.problem = self.problem_of(model, **own)
        if curvature is False and not self.problem.least_squares:
            raise OptionError("curvature=False needs a chi2; other errors come from the Hessian")
        chosen = choose_minimiser(minimiser, self.problem.needs, self.problem)
        check_options(chosen.minimise, options, f"the minimiser {chosen.name!r}", _OPTIONS)
        self.method, self._restarts = Method(chosen, options, curvature), restarts
        self._seed = None if seed is None else checked_seed(seed)

    @staticmethod
    def problem_of(
        model: Model,
        *,
        data: Any = None,
        row: int | None = None,
        start: FitResult | Mapping[Any, float] | None = None,
        backend: str | None = None,
        threads: int | None = None,
    ) -> Problem:
        event = None if data is None and row is None else _event(model, data, row)
        problem = Problem(model, event=event, backend=backend, threads=threads)
        return problem if start is None else problem.starting_at(_start(problem, start))

    def minimum(self) -> Minimum | FitResult:
        found = self.method.minimum(self.problem)
        if self._restarts:
            first = self.method.own(found)
            return best_of_restarts(self.method, self.problem, first, self._restarts, self._seed)
        return found if self.method.curvature is None else self.method.own(found)

    def result(self, minos: Sequence[str] | None, level: float) -> FitResult:
        """With MINOS errors for the named variables, or for all if None."""
        plain = minos is not None and not minos
        minos = self.problem.names if minos is None else minos
        for name in set(minos) - set(self.problem.names):
            raise UnknownNameError.among("free variable", name, self.problem.names)
        rise_for(level, 1)  # a bad level is refused before the work
        found = self.minimum()
        provenance = provenance_of(
            self.method,
            backend=self.problem.backend,
            restarts=self._restarts or None,
            seed=self._seed,
        )
        if isinstance(found, FitResult) and plain:
            return found.replace(provenance=provenance | dict(found.provenance))
        found = self.method.own(found)
        result = fit_result(found, self.problem.start, provenance)
        if not minos:
            return result
        intervals = dict.fromkeys(minos, (np.nan, np.nan))
        warnings = [] if result.valid else ["there are no MINOS errors, as the fit is not valid"]
        for name in minos if result.valid else ():
            intervals[name], remarks = interval(self.method, found, name, level)
            warnings += remarks
        return result.replace(
            minos=intervals, minos_level=level, warnings=[*result.warnings, *warnings]
        )


def _event(model: Model, data: Any, row: int | None) -> dict[str, float]:
    names = list(dict.fromkeys(column.name for column in model.observables()))
    if data is None or not names:
        raise OptionError(
            "data and row choose the event for Variables or constraints that read columns; "
            "a Likelihood or LeastSquares takes its data itself"
        )
    return event_of(data, row, names)


def _start(problem: Problem, start: FitResult | Mapping[Any, float]) -> list[float]:
    """Values given by name must lie inside the limits; those of a result are moved there."""
    given = free_values(problem, start, "start")
    x = [given.get(name, x) for name, x in zip(problem.names, problem.start, strict=True)]
    for name, value, low, high in zip(problem.names, x, problem.lower, problem.upper, strict=True):
        if not np.isfinite(value) or not (isinstance(start, FitResult) or low <= value <= high):
            raise OptionError(
                f"{name!r} starts at {value:g}, outside its limits ({low:g}, {high:g})"
            )
    return x
