"""One fit for each row of a table, streamed in chunks over threads."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fitwright.data import column_chunks, column_names, row_count
from fitwright.errors import ModelError, OptionError
from fitwright.expression import Expression, Tape, as_expression, jacobian, symbols
from fitwright.model import Problem, Variable
from fitwright.model._batch import bind_batch
from fitwright.model._model import Model
from fitwright.native import check_backend
from fitwright.registry import BatchArrays
from fitwright.results import BatchResult, Status
from fitwright.system import thread_map

from ._minimum import Method, Minimum
from ._options import check_options
from ._report import fit_result, provenance_of
from ._tangent import Floats

CHUNK = 1 << 16
_SMALLEST_CHUNK = 1 << 12
_UNCOMPILED_CHUNK = 16  # keeps the progress bar and Ctrl-C alive

Chunk = Mapping[str, Any]


class EachFit:
    """A model and the way to fit it, ready for any number of chunks."""

    def __init__(
        self,
        model: Model,
        method: Method,
        *,
        backend: str | None = None,
        covariance: bool = False,
        derived: Mapping[str, Expression] | None = None,
        keep: Sequence[str] = (),
    ) -> None:
        check_backend(backend)
        self.model, self.method, self.backend = model, method, backend
        self.covariance, self.keep = covariance, [keep] if isinstance(keep, str) else list(keep)
        self.derived = {name: as_expression(x) for name, x in (derived or {}).items()}
        check_batch_model(model, self.derived)
        self.bound = bind_batch(model, list(self.derived.values()))
        self.names = [variable.name for variable in model.free]
        self._compiled = self._prepare()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_compiled": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        self._compiled = self._prepare()

    def whole(
        self, data: Any, rows: int | None, threads: int, advance: Callable[[int], object]
    ) -> BatchResult:
        """Written straight into the final arrays, if their length is known beforehand."""
        total = row_count(data)
        if total is None:
            parts = []
            for part in self.chunks(data, rows, threads):
                parts.append(part)
                advance(len(part))
            return BatchResult.concatenate(parts)
        out = self._allocate(total)

        def placed() -> Iterator[tuple[Chunk, BatchArrays]]:
            start = 0
            for chunk in self._read(data, rows, threads):
                stop = start + len(next(iter(chunk.values())))
                yield chunk, _sliced(out, slice(start, stop))
                start = stop

        kept: list[Chunk] = []
        for chunk, count in thread_map(lambda task: self._fill(*task), placed(), threads):
            kept.append(chunk)
            advance(count)
        columns = {k: np.concatenate([c[k] for c in kept] or [np.zeros(0)]) for k in self.keep}
        return self._result(out, columns)

    def chunks(self, data: Any, rows: int | None, threads: int) -> Iterator[BatchResult]:
        """At least one result, though it may be empty."""

        def fit(chunk: Chunk) -> BatchResult:
            out = self._allocate(len(next(iter(chunk.values()))))
            return self._result(out, self._fill(chunk, out)[0])

        empty = True
        for part in thread_map(fit, self._read(data, rows, threads), threads):
            empty = False
            yield part
        if empty:
            yield self._result(self._allocate(0), {name: np.zeros(0) for name in self.keep})

    def _read(self, data: Any, rows: int | None, threads: int) -> Iterator[Chunk]:
        if rows is None and self._compiled is None:
            rows = _UNCOMPILED_CHUNK
        elif rows is None:
            share = -(-(row_count(data) or CHUNK * threads) // threads)
            rows = min(max(share, _SMALLEST_CHUNK), CHUNK)
        # A model that reads no column still needs one, to count the events by.
        counted = self.keep if self.bound.columns or self.keep else column_names(data)[:1]
        return column_chunks(data, self.bound.columns, rows, keep=counted)

    def _prepare(self) -> Callable[[Sequence[Floats], BatchArrays], None] | None:
        minimiser, options = self.method.minimiser, self.method.options
        check_options(minimiser.minimise, options, f"the minimiser {minimiser.name!r}", _OPTIONS)
        if (prepare := getattr(minimiser, "prepare_each", None)) is None:
            return None
        compiled: Callable[[Sequence[Floats], BatchArrays], None] | None = prepare(
            self.bound.problem,
            self.bound.parameters,
            backend=self.backend,
            curvature=bool(self.method.curvature),
            covariance=self.covariance,
            **options,
        )
        return compiled

    def _fill(self, chunk: Chunk, out: BatchArrays) -> tuple[Chunk, int]:
        columns = [np.ascontiguousarray(chunk[name], float) for name in self.bound.columns]
        if self._compiled:
            self._compiled(columns, out)
        else:
            for row in range(len(out.status)):
                event = {
                    n: column[row] for n, column in zip(self.bound.columns, columns, strict=True)
                }
                self._fit_row(event, _sliced(out, slice(row, row + 1)))
        return {name: np.array(chunk[name]) for name in self.keep}, len(out.status)

    def _fit_row(self, event: dict[str, float], out: BatchArrays) -> None:
        for array in (out.chi2, *out.values, *out.errors, *out.pulls, out.covariance):
            if array is not None:
                array.fill(np.nan)
        out.notes[0], out.ndf[0], out.status[0] = 0, 0, Status.BAD_INPUT
        if not np.isfinite(list(event.values())).all():
            return
        try:
            problem = Problem(self.model, event=event, backend=self.backend)
        except ModelError:
            out.status[0] = Status.BAD_COVARIANCE
            return
        minimum = self.method.minimum(problem)
        if not isinstance(minimum, Minimum):
            raise OptionError(f"the minimiser {self.method.minimiser.name!r} cannot fit each event")
        out.status[0] = minimum.verdict.status
        if not minimum.valid:
            return
        result = fit_result(minimum, problem.start, {})
        covariance = np.asarray(result.covariance)
        values, errors = self._with_derived(problem, event, minimum.x, covariance)
        pulls = [result.pulls[name] for name in self.bound.measurements]
        for array, number in zip(
            (*out.values, *out.errors, *out.pulls), (*values, *errors, *pulls), strict=True
        ):
            array[0] = number
        out.notes[0], out.ndf[0], out.chi2[0] = minimum.verdict.notes, result.ndf or 0, result.chi2
        if out.covariance is not None:
            out.covariance[0] = covariance

    def _with_derived(
        self, problem: Problem, event: dict[str, float], x: Floats, covariance: Floats
    ) -> tuple[list[float], list[float]]:
        model, values, errors = self.model, list(x), list(np.sqrt(covariance.diagonal()))
        for expression in self.derived.values():
            columns = model.observables(expression)
            numbers = [*x, *problem.constants.values(), *(event[c.name] for c in columns)]
            (gradient,) = jacobian([expression], model.free)
            tape = Tape.record(
                [*model.free, *model.fixed, *columns], [expression, *gradient.values()]
            )
            value, *slopes = tape.evaluate(np.array(numbers))
            block = covariance[np.ix_(list(gradient), list(gradient))]
            values.append(value)
            errors.append(np.sqrt(np.maximum(np.array(slopes) @ block @ slopes, 0.0)))
        return values, errors

    def _allocate(self, events: int) -> BatchArrays:
        size, wanted = len(self.names), len(self.names) + len(self.derived)
        chi2, *rows = _staggered(1 + 2 * wanted + len(self.bound.measurements), events)
        return BatchArrays(
            np.empty(events, np.int8),
            np.empty(events, np.uint8),
            np.empty(events, np.int32),
            chi2,
            rows[:wanted],
            rows[wanted : 2 * wanted],
            rows[2 * wanted :],
            np.empty((events, size, size)) if self.covariance else None,
        )

    def _result(self, out: BatchArrays, columns: Chunk) -> BatchResult:
        names, model = [*self.names, *self.derived], self.model
        starts = {variable.name: model.starts[variable] for variable in model.fixed}
        return BatchResult(
            status=out.status,
            notes=out.notes,
            names=self.names,
            values=dict(zip(names, out.values, strict=True)),
            errors=dict(zip(names, out.errors, strict=True)),
            pulls=dict(zip(self.bound.measurements, out.pulls, strict=True)),
            chi2=out.chi2,
            ndf=out.ndf,
            covariance=out.covariance,
            constants={name: x for name, x in starts.items() if not isinstance(x, Expression)},
            units={variable.name: variable.unit for variable in model.variables if variable.unit},
            columns=columns,
            provenance=provenance_of(self.method, backend=self.backend),
        )


_OPTIONS = ("threads", "backend", "curvature", "covariance", "derived", "keep", "chunk", "progress")


def check_batch_model(model: Model, derived: Mapping[str, Expression]) -> None:
    for term in model.terms:
        if term.needs or term in model.costs:
            raise ModelError(
                f"a {type(term).__name__} term brings its own data, so it cannot be fitted for "
                "each event; use fit"
            )
    if not model.free:
        raise ModelError("there is no free Variable to fit")
    names = {variable.name for variable in model.variables}
    for name, expression in derived.items():
        if name in names:
            raise OptionError(f"the derived quantity {name!r} has the name of a Variable")
        for variable in set(symbols([expression], Variable)) - set(model.variables):
            raise OptionError(f"{name!r} depends on {variable.name!r}, which is not in the fit")


def _staggered(count: int, length: int) -> list[Floats]:
    """Rows an odd number of whole cache lines apart, so that they do not evict each other."""
    stride = 8 * ((length + 7) // 8 | 1)
    memory = np.empty(count * stride + 8)
    first = -memory.ctypes.data % 64 // 8
    return [memory[first + k * stride :][:length] for k in range(count)]


def _sliced(out: BatchArrays, rows: slice) -> BatchArrays:
    return BatchArrays(
        out.status[rows],
        out.notes[rows],
        out.ndf[rows],
        out.chi2[rows],
        [array[rows] for array in out.values],
        [array[rows] for array in out.errors],
        [array[rows] for array in out.pulls],
        None if out.covariance is None else out.covariance[rows],
    )
