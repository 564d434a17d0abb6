"""The object that scripts work with, and its shorthands."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fitwright.data import column_chunks, row_count
from fitwright.errors import ModelError, OptionError, UnknownNameError
from fitwright.model import Problem, Variable
from fitwright.model._batch import bind_batch
from fitwright.model._model import Model
from fitwright.model._terms import Terms
from fitwright.registry import Minimiser, choose_minimiser
from fitwright.results import BatchResult, Contour, FitResult, Profile
from fitwright.system import executor_map, progress_bar, thread_count, thread_map

from ._each import CHUNK, EachFit, check_batch_model
from ._minimum import Method, Minimum
from ._options import check_count, check_options
from ._profile import ONE_SIGMA, Profiler, contour_points
from ._single import SingleFit
from ._tangent import Floats

Name: TypeAlias = str | Variable


class Variables(tuple[Variable, ...]):
    """Variables in order, which can also be looked up by name."""

    def __getitem__(self, key: str | SupportsIndex | slice) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        for variable in self:
            if variable.name == key:
                return variable
        raise UnknownNameError.among("variable", key, [variable.name for variable in self])

    def __contains__(self, key: object) -> bool:
        return any(
            variable is key or (isinstance(key, str) and variable.name == key) for variable in self
        )


class Fitter:
    """Terms and a minimiser. Each fit reads the Variables as they are then, and changes none."""

    def __init__(self, *terms: Terms, minimiser: str | Minimiser | None = None) -> None:
        self.minimiser = minimiser
        self._terms: list[Terms] = []
        self.add(*terms)

    def add(self, *terms: Terms) -> Fitter:
        """Add terms, or lists of them."""
        self._terms += [list(term) if isinstance(term, Iterator) else term for term in terms]
        return self

    @property
    def terms(self) -> tuple[Terms, ...]:
        return tuple(self._terms)

    @property
    def variables(self) -> Variables:
        """All that the terms depend on, free or fixed."""
        return Variables(Model(self._terms).variables)

    def problem(self, **options: Any) -> Problem:
        """What a minimiser would be given. Takes `data`, `row`, `start`, `backend`, `threads`."""
        check_options(SingleFit.problem_of, options, "Fitter.problem")
        return SingleFit.problem_of(self._model(), **options)

    def fit(
        self,
        *,
        minos: bool | Name | Iterable[Name] = False,
        level: float | None = None,
        **options: Any,
    ) -> FitResult:
        """Fit once. `minos` asks for profile intervals at the confidence `level` (68.3%).

        The options are `start` (a result, or values by name), `data` and `row` (the event, for a
        model that reads columns), `curvature`, `restarts` and `seed`, `backend`, `threads`, and
        those of the minimiser.
        """
        if level is not None and minos is False:
            raise OptionError("level is that of the MINOS intervals, so it needs minos=True")
        single = self._single(options)
        if isinstance(minos, (bool, np.bool_)):
            names = list(single.problem.names) if minos else []
        else:
            names = [str(name) for name in ([minos] if isinstance(minos, Name) else minos)]
        return single.result(names, ONE_SIGMA if level is None else level)

    def profile(
        self,
        variable: Name,
        points: int | ArrayLike = 21,
        *,
        span: float = 3.0,
        executor: Any = None,
        **options: Any,
    ) -> Profile:
        """delta chi2 with `variable` held at `points`, or at that many within `span` errors."""
        profiler = self._profiler([variable], options)
        (best,), (error,) = profiler.centre, profiler.errors
        if isinstance(points, (int, np.integer)):
            check_count("points", points, 2)
            problem = profiler.best.problem
            k = problem.names.index(str(variable))
            ends = np.clip(
                [best - span * error, best + span * error], problem.lower[k], problem.upper[k]
            )
            points = np.linspace(ends[0], ends[1], int(points))
        grid = np.asarray(points, float).ravel()
        rises = list(executor_map(profiler.rise, grid[:, None], executor))
        return Profile(str(variable), grid, np.array(rises), best, error)

    def contour(
        self, x: Name, y: Name, *, level: float = ONE_SIGMA, points: int = 32, **options: Any
    ) -> Contour:
        """The curve that holds the true pair of values with probability `level`."""
        check_count("points", points, 4)
        profiler = self._profiler([x, y], options)
        curve = contour_points(profiler, level, points)
        return Contour((str(x), str(y)), curve, level, tuple(profiler.centre))

    def fit_each(
        self,
        data: Any,
        *,
        threads: int | None = None,
        chunk: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> BatchResult:
        """Fit each row of `data`. An event that fails gets a status, and affects no other.

        The options are `derived` (expressions by name, whose values and errors are wanted),
        `covariance` (keep each event's), `keep` (columns to carry along), `curvature`, `backend`,
        and those of the minimiser.
        """
        each = self._each(chunk, options)
        with progress_bar(row_count(data), "events", progress) as advance:
            result = each.whole(data, chunk, thread_count(threads), advance)
        if not result.valid.all():
            logging.getLogger("fitwright").warning(result.summary())
        return result

    def fit_chunks(
        self, data: Any, *, threads: int | None = None, chunk: int | None = None, **options: Any
    ) -> Iterator[BatchResult]:
        """Like `fit_each`, a chunk of events at a time, so that memory stays constant."""
        return self._each(chunk, options).chunks(data, chunk, thread_count(threads))

    def estimate_chi2(
        self, data: Any = None, *, threads: int | None = None, backend: str | None = None
    ) -> Any:
        """chi2 after one linearised step from the measured values, which needs no fit.

        An array with NaN for events that have none, or one number if there is no `data`.
        """
        model = self._model()
        check_batch_model(model, {})
        bound = bind_batch(model, [])
        minimiser = choose_minimiser(self.minimiser, {"estimate"})
        if data is None:
            self.problem()  # refuses a model that reads columns
            backend = backend or "numpy"
        estimate = minimiser.prepare_estimate(bound.problem, bound.parameters, backend=backend)  # type: ignore[attr-defined]
        if not bound.columns:
            chi2 = float(estimate([])[0])
            return chi2 if data is None else np.full(row_count(data) or 0, chi2)
        chunks = (
            list(map(c.get, bound.columns)) for c in column_chunks(data, bound.columns, CHUNK)
        )
        return np.concatenate([np.zeros(0), *thread_map(estimate, chunks, thread_count(threads))])

    def best_candidates(
        self, data: Any, by: str | Sequence[str], **options: Any
    ) -> NDArray[np.intp]:
        """For each event, the row of its candidate with the lowest estimated chi2.

        Rows belong to one event if they agree in the column or columns `by`.
        """
        names = [by] if isinstance(by, str) else list(by)
        chi2: Floats = self.estimate_chi2(data, **options)
        chunks = list(column_chunks(data, [], CHUNK, keep=names))
        keys = [
            np.concatenate([chunk[name] for chunk in chunks] or [np.zeros(0)]) for name in names
        ]
        order = np.lexsort([chi2, *keys[::-1]])  # NaN sorts last
        first = np.ones(len(order), bool)
        first[1:] = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
        return np.sort(order[first])

    def _model(self) -> Model:
        model = Model(self._terms)
        if not model.variables and not model.terms:
            raise ModelError("there is nothing to fit: give at least one term")
        return model

    def _single(self, options: dict[str, Any]) -> SingleFit:
        options.setdefault("minimiser", self.minimiser)
        return SingleFit(self._model(), **options)

    def _profiler(self, variables: Sequence[Name], options: dict[str, Any]) -> Profiler:
        single = self._single(options)
        best = single.minimum()
        if not isinstance(best, Minimum):
            raise OptionError(f"the minimiser {single.method.minimiser.name!r} gives no profiles")
        return Profiler(single.method, best, [str(variable) for variable in variables])

    def _each(self, chunk: int | None, options: dict[str, Any]) -> EachFit:
        if chunk is not None:
            check_count("chunk", chunk, 1)
        model = self._model()
        own = {
            k: options.pop(k) for k in ("backend", "covariance", "derived", "keep") if k in options
        }
        minimiser = choose_minimiser(options.pop("minimiser", self.minimiser), model.needs)
        curvature = options.pop("curvature", None)
        return EachFit(model, Method(minimiser, options, curvature), **own)


def fit(
    *terms: Terms,
    minimiser: str | Minimiser | None = None,
    minos: bool | Name | Iterable[Name] = False,
    **options: Any,
) -> FitResult:
    """Shorthand for `Fitter(*terms, minimiser=minimiser).fit(...)`."""
    return Fitter(*terms, minimiser=minimiser).fit(minos=minos, **options)


def fit_each(*terms: Terms, data: Any, threads: int | None = None, **options: Any) -> BatchResult:
    """Shorthand for `Fitter(*terms).fit_each(data, ...)`."""
    return Fitter(*terms).fit_each(data, threads=threads, **options)
