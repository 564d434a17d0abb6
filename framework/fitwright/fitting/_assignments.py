"""Fit every assignment of each event's objects, from every start, and keep the best."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fitwright.data import column_chunks, float_columns
from fitwright.errors import DataError, OptionError
from fitwright.expression import Expression, Tape, as_expression, substitute, symbols
from fitwright.kinematics import table
from fitwright.kinematics._combinations import Indices, Jagged, Roles
from fitwright.kinematics._starts import Branch
from fitwright.model import Observable, Variable
from fitwright.model._model import Model
from fitwright.model._terms import Terms
from fitwright.results import BatchResult, Status
from fitwright.system import progress_bar

from ._fitter import Fitter
from ._options import check_count
from ._tangent import Floats

_FITS_AT_ONCE = 1 << 17
_SAME_MINIMUM = 1e-7  # in chi2: a later start must beat an earlier one by this


def fit_assignments(
    *terms: Terms,
    data: Any,
    roles: Mapping[str, Iterable[Any]] | None = None,
    symmetric: Iterable[Any] = (),
    require: Expression | None = None,
    leading: int | Mapping[str, int] | None = None,
    best: int | None = 1,
    keep: str | Sequence[str] = (),
    progress: bool | None = None,
    **options: Any,
) -> BatchResult:
    """Fit each way of giving the particles in `roles` the objects of an event.

    `roles={"jet": [b, q1, q2]}` makes `q1` read its column `q1_pt` from the lists in `jet_pt`,
    using the `leading` few jets. `symmetric=[(q1, q2)]` counts exchanges once, and `require` is a
    condition on an assignment before its fit. Both roots of a neutrino are tried, roles or none.

    The result has the `best` few assignments of each event (None for all), valid ones first and by
    chi2. Its columns are `row` (the event), `index_<particle>`, and the numbers of the event's
    `candidates` and of those that `failed`. An event with none gets one row with the status
    NO_CANDIDATE. The other options are those of `fit_each`.
    """
    if best is not None:
        check_count("best", best, 1)
    fitter = _BranchingFitter(*terms)
    derived = map(as_expression, (options.get("derived") or {}).values())
    names = [column.name for column in fitter.model.observables(*derived)]
    names = [name for name in dict.fromkeys(names) if name not in fitter.branches]
    condition = None if require is None else _at_start([as_expression(require)], {})[0]
    events = _Events(data, Roles(roles or {}, symmetric), names, condition, leading)
    kept = events.kept([keep] if isinstance(keep, str) else list(keep))

    parts = []
    with progress_bar(events.count, "events", progress) as advance:
        for rows in events.groups(max(_FITS_AT_ONCE >> len(fitter.branches), 1)):
            row, objects, real = events.candidates(rows)
            columns = events.columns(names, row, objects, real)
            fits = fitter.best_start(columns, len(row), dict(options))
            labels = {f"index_{name}": objects[:, k] for k, name in enumerate(events.roles.names)}
            parts.append(_ranked(fits, row, real, labels, kept, best))
            advance(len(rows))
    result = BatchResult.concatenate(parts)
    if not result.valid.all():
        logging.getLogger("fitwright").warning(result.summary())
    return result


class _BranchingFitter(Fitter):
    """Each Branch of the start values is a column, so that one kernel serves all the starts."""

    def __init__(self, *terms: Terms) -> None:
        super().__init__(*terms)
        self.model = super()._model()
        open_ended = [v for v in self.model.free if isinstance(v.value, Expression)]
        found: dict[Branch, Observable] = {}
        starts = _at_start([as_expression(variable.value) for variable in open_ended], found, True)
        self.model.starts.update(zip(open_ended, starts, strict=True))
        self.branches = [column.name for column in found.values()]

    def _model(self) -> Model:
        return self.model

    def best_start(
        self, columns: dict[str, Floats], count: int, options: dict[str, Any]
    ) -> BatchResult:
        starts = 1 << len(self.branches)
        tiled = {name: np.tile(column, starts) for name, column in columns.items()}
        for bit, name in enumerate(self.branches):
            tiled[name] = np.repeat(np.arange(starts) >> bit & 1, count).astype(float)
        fits = BatchResult.concatenate(self.fit_chunks(tiled, **options))
        chi2 = np.where(fits.valid, fits.chi2, np.inf).reshape(starts, count)
        first_lowest = (chi2 <= chi2.min(axis=0) + _SAME_MINIMUM).argmax(axis=0)
        return fits[first_lowest * count + np.arange(count)] if starts > 1 else fits


def _at_start(
    expressions: list[Expression], branches: dict[Branch, Observable], branching: bool = False
) -> list[Expression]:
    """In columns alone. If `branching`, each Branch becomes a column, and is noted."""
    while variables := symbols(expressions, Variable):
        values = {variable: variable.value for variable in variables}
        for branch in variables if branching else ():
            if isinstance(branch, Branch):
                values[branch] = branches.setdefault(branch, Observable(f"start of {branch.name}"))
        expressions = substitute(expressions, values)
    return expressions


class _Events:
    """The columns of all the events, and their candidates."""

    def __init__(
        self,
        data: Any,
        roles: Roles,
        names: list[str],
        condition: Expression | None,
        leading: int | Mapping[str, int] | None,
    ) -> None:
        on_disk = isinstance(data, (str, os.PathLike, list, tuple))
        if on_disk and roles.names:
            raise DataError("roles need lists of objects in memory: read them with uproot or Arrow")
        if not names:
            raise OptionError("the model reads no column, so there is nothing to assign; use fit")
        self._data, self.roles = data if on_disk else table(data), roles
        tested = [] if condition is None else symbols([condition], Observable)
        self._tested = [column.name for column in tested]
        self._condition = None if condition is None else Tape.record(tested, [condition])
        sources = {name: roles.column_of(name, self._data) for name in names + self._tested}
        self._sources = {name: source for name, source in sources.items() if source}
        flat = [name for name in sources if name not in self._sources]
        self._flat = float_columns(self._data, flat) if flat else {}
        shared = {column for _, column in self._sources.values()}
        self._lists = {column: Jagged.of(column, self._data[column]) for column in shared}
        lengths = {name: len(x) for name, x in self._flat.items()}
        lengths |= {name: len(x.counts) for name, x in self._lists.items()}
        if len(set(lengths.values())) > 1:
            sizes = {length: name for name, length in lengths.items()}
            listed = ", ".join(f"{name!r} has {length}" for length, name in sizes.items())
            raise DataError(f"the columns differ in their number of events: {listed}")
        self.count = next(iter(lengths.values()))
        counts = self._object_counts()
        self._first = np.cumsum(counts, axis=0) - counts
        distinct, kind = np.unique(
            np.minimum(counts, self._limits(leading)), axis=0, return_inverse=True
        )
        self._kind = kind.reshape(-1)
        self._tables = [roles.assignments(tuple(sizes)) for sizes in distinct.tolist()]

    def kept(self, names: list[str]) -> dict[str, Any]:
        own = {"row", "candidates", "failed", *(f"index_{name}" for name in self.roles.names)}
        for name in own.intersection(names):
            raise OptionError(f"the result has a column {name!r} of its own, so cannot keep yours")
        columns = {}
        for name in names:
            alone = self.roles.names and name in self._data
            source: Any = {name: self._data[name]} if alone else self._data
            chunks = [chunk[name] for chunk in column_chunks(source, [], 1 << 20, keep=[name])]
            columns[name] = np.concatenate(chunks or [np.zeros(0)])
            if len(columns[name]) != self.count:
                raise DataError(f"{name!r} has {len(columns[name])} rows for {self.count} events")
        return columns

    def groups(self, fits: int) -> Iterator[Indices]:
        """Consecutive events, with about this many candidates in all. There is at least one."""
        sizes = np.array([max(len(rows), 1) for rows in self._tables], np.intp)[self._kind]
        group = (np.cumsum(sizes) - sizes) // fits
        yield from np.split(np.arange(self.count), np.flatnonzero(np.diff(group)) + 1)

    def candidates(self, events: Indices) -> tuple[Indices, Indices, Any]:
        """Each one's event and objects, and whether it is real or stands for an event with none."""
        width = len(self.roles.names)
        rows, objects = [np.zeros(0, np.intp)], [np.zeros((0, width), np.intp)]
        for kind in np.unique(self._kind[events]):
            alike, assignments = events[self._kind[events] == kind], self._tables[kind]
            rows.append(np.repeat(alike, len(assignments)))
            objects.append(np.tile(assignments, (len(alike), 1)))
        row, chosen = self._passing(np.concatenate(rows), np.concatenate(objects))
        empty = np.setdiff1d(events, row)
        real = np.arange(len(row) + len(empty)) < len(row)
        none = np.full((len(empty), width), -1, np.intp)
        return np.concatenate([row, empty]), np.concatenate([chosen, none]), real

    def columns(self, names: list[str], row: Indices, objects: Indices, real: Any) -> Any:
        """The real candidates come first. The others get NaN, and so are not fitted."""
        count = np.count_nonzero(real)
        columns = {name: np.full(len(row), np.nan) for name in names}
        for name in names:
            columns[name][:count] = self._column(name, row[:count], objects[:count])
        return columns

    def _column(self, name: str, row: Indices, objects: Indices) -> Floats:
        if name in self._flat:
            return self._flat[name][row]
        role, column = self._sources[name]
        first = self._first[row, self.roles.source[role]]
        return np.asarray(self._lists[column].values[first + objects[:, role]])

    def _passing(self, row: Indices, objects: Indices) -> tuple[Indices, Indices]:
        """Of each symmetric set, the first member that meets the condition."""
        if self._condition is None:
            return row, objects
        chosen, passed = objects.copy(), np.zeros(len(row), bool)
        for symmetry in self.roles.symmetries:
            swapped = objects[:, symmetry]
            inputs = [self._column(name, row, swapped) for name in self._tested]
            new = (abs(self._condition.evaluate(inputs)[0]) > 0) & ~passed
            chosen[new] = swapped[new]
            passed |= new
        return row[passed], chosen[passed]

    def _object_counts(self) -> Indices:
        roles, counts = self.roles, np.zeros((self.count, len(self.roles.collections)), np.intp)
        read = {role for role, _ in self._sources.values()}
        for role in set(range(len(roles.names))) - read:
            collection = roles.collections[roles.source[role]]
            raise OptionError(
                f"the fit reads no column of {roles.names[role]!r} that {collection!r} supplies"
            )
        first: dict[int, str] = {}
        for role, column in self._sources.values():
            other = first.setdefault(roles.source[role], column)
            counts[:, roles.source[role]] = own = self._lists[column].counts
            for row in np.flatnonzero(own != self._lists[other].counts)[:1]:
                raise DataError(f"{column!r} and {other!r} differ in length in row {row}")
        return counts

    def _limits(self, leading: int | Mapping[str, int] | None) -> Indices:
        collections = self.roles.collections
        if leading is not None and not collections:
            raise OptionError("leading limits the objects of the roles, so it needs roles=")
        given = {} if leading is None else leading
        limits = given if isinstance(given, Mapping) else dict.fromkeys(collections, given)
        for name, limit in limits.items():
            if name not in collections:
                raise OptionError(f"leading names {name!r}, which is not among the roles")
            check_count("leading", limit, 1)
        return np.array([limits.get(name, np.iinfo(np.intp).max) for name in collections], np.intp)


def _ranked(
    fits: BatchResult,
    row: Indices,
    real: Any,
    labels: dict[str, Indices],
    kept: dict[str, Any],
    best: int | None,
) -> BatchResult:
    order = np.lexsort([np.where(fits.valid, fits.chi2, np.inf), row])
    _, first, event = np.unique(row[order], return_index=True, return_inverse=True)
    counts = {"candidates": real, "failed": real & ~fits.valid}
    counts = {k: np.bincount(event, x[order]).astype(np.intp)[event] for k, x in counts.items()}
    wanted = np.arange(len(row)) - first[event] < (best or len(row))
    order = order[wanted]
    columns = {name: column[row[order]] for name, column in kept.items()} | {"row": row[order]}
    columns |= {name: column[order] for name, column in labels.items()}
    columns |= {name: column[wanted] for name, column in counts.items()}
    status = np.where(real, fits.status, Status.NO_CANDIDATE)[order]
    return fits[order].replace(status=status, columns=columns)
