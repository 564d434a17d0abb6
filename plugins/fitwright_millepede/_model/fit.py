"""A Problem as a global fit. Its ordinary terms are linearised, again and again if need be."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import inf
from numbers import Integral, Real
from typing import get_args

import numpy as np
from scipy.sparse import csr_array

from fitwright.errors import ModelError, OptionError, UnknownNameError
from fitwright.fitting import Fitter
from fitwright.model import Cost, Problem, Variable
from fitwright.results import FitResult, Status

from .._arrays import Floats, Ints, Sparse
from .._mille.records import MAX_LABEL
from .._options import MOST_LOCAL_FITS, Conditions, LinearForm, Method, Options, Parameter
from .._result import fit_result
from .._solve.iterations import GlobalFit
from .._solve.outcome import blas_threads, check_errors_for, choose_method, conclude
from .._solve.parameters import Parameters
from .._sums.sweep import Source, Sweeper
from .files import MilleFiles
from .pulls import check_constant_errors, pulls
from .tracks import Tracks


class _Labels:
    """A label for each Variable: its own in Mille files, or else one that no file can hold."""

    def __init__(self, problem: Problem) -> None:
        self.by_name: dict[str, int] = {}
        self._names: dict[int, str] = {}
        for term in problem.terms:
            for label, variable in term.variables.items() if isinstance(term, MilleFiles) else ():
                self._assign(variable.name, label)
        for name in (*problem.names, *problem.constants):
            if name not in self.by_name:
                self._assign(name, _label_in(name) or MAX_LABEL + 1 + len(self.by_name))

    def name(self, label: int) -> str:
        return self._names.get(label) or str(label)

    def label(self, wanted: Variable | str | int) -> int:
        if label := self.by_name.get(str(wanted)) or _label_in(str(wanted)):
            return label
        raise UnknownNameError.among("variable", str(wanted), self.by_name)

    def _assign(self, name: str, label: int) -> None:
        if (other := self._names.setdefault(label, name)) != name:
            raise ModelError(f"the label {label} has two Variables: {other!r} and {name!r}")
        if (first := self.by_name.setdefault(name, label)) != label:
            raise ModelError(
                f"{name!r} stands for the labels {first} and {label}; use a Constraint"
            )


def fit_problem(
    problem: Problem,
    options: Options,
    errors_for: Iterable[Variable | str | int],
    executor: object,
    progress: bool | None,
) -> FitResult:
    variables = Fitter(*problem.terms).variables
    _check(problem, options, variables)
    labels = _Labels(problem)
    wanted = [errors_for] if isinstance(errors_for, Variable | str | int) else errors_for
    options.errors_for = list(dict.fromkeys(map(labels.label, wanted)))
    if any(isinstance(term, Tracks) for term in problem.terms):
        options.matrix_iterations = options.iterations + 1
    sweeper = Sweeper(_sources(problem, labels), problem.threads, executor, progress)
    own = np.array([labels.by_name[name] for name in problem.names], np.int64)
    conditions = _linearised(problem, own, problem.start)
    conditions.parameters = _parameters(problem, labels, conditions)
    parameters = Parameters.survey(sweeper, conditions, options)
    method = choose_method(options, parameters.count)
    values, position = parameters.start, np.searchsorted(parameters.labels, own)
    with blas_threads(method, parameters.count, problem.threads):
        for rounds in range(options.iterations, 0, -1):
            fit = GlobalFit(sweeper, parameters, conditions, options, method, lambda step: None)
            check_errors_for(fit, labels.name)
            minimum = fit.minimise(values)
            values, previous = minimum.values, conditions
            conditions = _linearised(problem, own, values[position])
            if (settled := _agree(previous, conditions)) or rounds == 1:
                outcome = conclude(fit, minimum, labels.name)
                break
            del minimum  # and its matrix
    result = fit_result(outcome, labels.name, units={v.name: v.unit for v in variables})
    if result.valid and not settled:
        message = "the non-linear constraints or measurements have not settled"
        result = result.replace(status=Status.NO_CONVERGENCE, message=message)
    return result.replace(pulls=pulls(problem.terms, variables, result))


def _sources(problem: Problem, labels: _Labels) -> list[Source]:
    sources: list[Source] = []
    for term in problem.terms:
        if isinstance(term, MilleFiles):
            sources += term._sources(len(sources))
        elif isinstance(term, Tracks):
            sources += term._sources(len(sources), labels.by_name, problem.backend)
    return sources


def _parameters(problem: Problem, labels: _Labels, conditions: Conditions) -> dict[int, Parameter]:
    """The entries cut spares whatever is measured directly."""
    measured = {label for form in conditions.measurements for label in form.labels}
    given = {labels.by_name[name]: Parameter(x, -1.0) for name, x in problem.constants.items()}
    for name, start in zip(problem.names, problem.start.tolist(), strict=True):
        given[labels.by_name[name]] = Parameter(start, exempt=labels.by_name[name] in measured)
    return given


def _linearised(problem: Problem, labels: Ints, x: Floats) -> Conditions:
    local = problem.expansion(x)
    if not local.finite:
        raise ModelError(
            "a constraint or measurement is not finite at the values that the fit reached"
        )
    names = problem.constraint_names
    constraints = _forms(names, local.constraints, local.jacobian, labels, x)
    measurements = _forms([""] * len(local.residuals), local.residuals, local.slopes, labels, x)
    return Conditions({}, constraints, [replace(form, sigma=1.0) for form in measurements])


def _forms(
    names: Sequence[str], values: Floats, slopes: Sparse, labels: Ints, x: Floats
) -> list[LinearForm]:
    """f(p) = 0, as f'(x) p = f'(x) x - f(x)."""
    rows = csr_array(slopes)
    targets, edges = (rows @ x - values).tolist(), rows.indptr.tolist()
    named, factors = labels[rows.indices].tolist(), rows.data.tolist()
    return [
        LinearForm(name, target, labels=named[a:b], factors=factors[a:b])
        for name, target, a, b in zip(names, targets, edges, edges[1:], strict=False)
    ]


def _agree(old: Conditions, new: Conditions) -> bool:
    """Whether the slopes have stopped changing, as linear ones never start to."""
    for a, b in zip(
        [*old.constraints, *old.measurements], [*new.constraints, *new.measurements], strict=True
    ):
        if a.factors != b.factors or a.labels != b.labels:
            scale = np.abs(a.factors) + 1e-6 * np.max(np.abs(a.factors), initial=0.0)
            if a.labels != b.labels or np.any(
                np.abs(np.subtract(a.factors, b.factors)) > 1e-8 * scale
            ):
                return False
    return True


def _label_in(name: str) -> int | None:
    plain = name.isascii() and name.isdigit() and not name.startswith("0") and len(name) < 11
    return int(name) if plain and int(name) <= MAX_LABEL else None


def _check(problem: Problem, options: Options, variables: Sequence[Variable]) -> None:
    if not any(isinstance(term, MilleFiles | Tracks) for term in problem.terms):
        raise ModelError("the minimiser 'millepede' needs a MilleFiles or a Tracks term")
    for term in problem.terms:
        if isinstance(term, Cost):
            raise ModelError(
                f"the minimiser 'millepede' takes Measurement terms, but no {type(term).__name__}"
            )
        for variable in set(term.local) & set(variables) if isinstance(term, Tracks) else ():
            raise ModelError(
                f"{variable.name!r} is local to each track, so no other term can use it"
            )
    check_constant_errors(problem.terms, variables)
    if options.method not in (None, *get_args(Method)):
        raise OptionError(str(UnknownNameError.among("method", options.method, get_args(Method))))
    cut = options.chi2_cut
    if cut is not None and not (np.shape(cut) == (2,) and 1 <= cut[1] <= cut[0]):
        raise OptionError(f"chi2_cut must be two factors, first >= second >= 1, not {cut!r}")
    if options.fraction_cut is not None and not options.down_weighting:
        raise OptionError("fraction_cut needs down_weighting")
    for name, kind, low, high in [
        ("iterations", Integral, 1, inf),
        ("tolerance", Real, 0, inf),
        ("entries", Integral, 0, inf),
        ("huge_cut", Real, 1, inf),
        ("down_weighting", Integral, 0, MOST_LOCAL_FITS),
        ("fraction_cut", Real, 1e-9, 0.5),
        ("weak_modes", Integral, 0, inf),
    ]:
        value = getattr(options, name)
        if not (value is None and name.endswith("cut")) and not (
            isinstance(value, kind) and low <= float(value) <= high
        ):
            what = "an integer" if kind is Integral else "a number"
            raise OptionError(f"{name} must be {what} from {low:g} to {high:g}, not {value!r}")
