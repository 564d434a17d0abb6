"""One minimisation: call the minimiser, follow errors that move with the fit, verify the point."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fitwright.errors import FitwrightError, ModelError, OptionError, PluginError
from fitwright.model import Problem
from fitwright.registry import Minimiser, Solution
from fitwright.results import FitResult, Status
from fitwright.system._threads import stop_if_abandoned

from ._tangent import Floats
from ._verify import Verdict, verify

Found = TypeVar("Found")

_MOST_VARIABLES = 12_000  # verifying that many takes about 10 GB
_MOST_ANCHORS = 200
_COUNTED = ("calls", "iterations")  # details that add up over the anchors


class Minimum(NamedTuple):
    problem: Problem  # with its errors anchored at x
    x: Floats
    verdict: Verdict
    details: Mapping[str, Any]
    converged: bool = False  # in the minimiser's own view

    @property
    def valid(self) -> bool:
        return self.verdict.status is Status.OK

    @property
    def value(self) -> float:
        return self.problem.expansion(self.x).value


@dataclass(frozen=True)
class Method:
    """A minimiser with its options, and how errors are to be taken."""

    minimiser: Minimiser
    options: Mapping[str, Any] = field(default_factory=dict)
    curvature: bool | None = None

    def minimum(self, problem: Problem) -> Minimum | FitResult:
        """Errors that depend on the variables are held during a call and recomputed after it."""
        previous, counts = np.inf, Counter[str]()
        for _ in range(_MOST_ANCHORS):
            solution = self.call(problem)
            if isinstance(solution, FitResult):
                return solution
            x = np.asarray(solution.x)
            counts.update({k: n for k, n in solution.details.items() if k.endswith(_COUNTED)})
            if not problem._assembly.moving or not np.isfinite(x).all():
                break
            start = problem.start
            try:
                problem = problem._anchored_at(x)
            except ModelError as error:
                return Minimum(problem, x, Verdict(Status.BAD_COVARIANCE, str(error)), {})
            with np.errstate(all="ignore"):
                shift = np.max(abs(x - start) / problem.expansion(x).scales, initial=0.0)
            # A shift that has stopped falling is the minimiser's own noise.
            stalled = shift >= previous and (shift < 1e-2 or not solution.converged)
            if stalled or not shift > 1e-7:
                break
            previous = shift
        assert isinstance(solution, Solution)
        return self._judged(problem, replace(solution, details={**solution.details, **counts}))

    def refit(self, problem: Problem) -> Minimum:
        """With the errors left where they are anchored."""
        return self._judged(problem, self.own(self.call(problem)))

    def own_minimum(self, problem: Problem) -> Minimum:
        return self.own(self.minimum(problem))

    def own(self, found: Found | FitResult) -> Found:
        """For work that needs a point of the problem, not a finished result."""
        if isinstance(found, FitResult):
            raise OptionError(
                f"the minimiser {self.minimiser.name!r} makes its own result, so it offers no "
                "MINOS errors, profiles, toys, restarts or choice of curvature"
            )
        return found

    def call(self, problem: Problem) -> Solution | FitResult:
        stop_if_abandoned()
        name = self.minimiser.name
        own_terms = problem.needs - {"objective", "limits", "constraints", "inequalities"}
        if len(problem.names) > _MOST_VARIABLES and not own_terms:
            raise ModelError(
                f"{len(problem.names)} free variables are more than the {_MOST_VARIABLES} whose "
                "full covariance can be worked out; use fit_each, or the millepede minimiser"
            )
        if not problem.names and not own_terms:
            return Solution(problem.start)
        solution = self.guarded(self.minimiser.minimise, problem)
        if isinstance(solution, FitResult):
            return solution
        if not isinstance(solution, Solution):
            raise PluginError(f"the minimiser {name!r} returned {solution!r:.80}, not a Solution")
        if not isinstance(solution.details, Mapping):
            raise PluginError(f"the minimiser {name!r} returned details that are not a mapping")
        x = problem.starting_at(self.numbers(solution.x, len(problem.names), "the point")).start
        details = {str(key): value for key, value in solution.details.items()}
        return Solution(x, bool(solution.converged), str(solution.message), details)

    def guarded(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Call the minimiser with its options, and name it if it fails."""
        try:
            return method(*arguments, **self.options)
        except (FitwrightError, MemoryError):
            raise
        except Exception as error:
            name = self.minimiser.name
            raise PluginError(f"the minimiser {name!r} failed with {error!r}") from error

    def numbers(self, returned: Any, shape: int | tuple[int, int], what: str) -> Floats:
        try:
            return np.asarray(returned).astype(float, casting="same_kind").reshape(shape)
        except (TypeError, ValueError):
            raise PluginError(
                f"the minimiser {self.minimiser.name!r} returned {what} {returned!r:.80}, where "
                f"real numbers of shape {shape} were due"
            ) from None

    def _judged(self, problem: Problem, solution: Solution) -> Minimum:
        x = np.asarray(solution.x)
        verdict = verify(problem, x, self.curvature)
        if not solution.converged:
            said = f"{self.minimiser.name} stopped: {solution.message or 'no convergence'}"
            if verdict.status in (Status.OK, Status.NO_CONVERGENCE):
                verdict.status = Status.NO_CONVERGENCE
                verdict.message = "; ".join(filter(None, [verdict.message, said]))
            else:
                verdict.warnings.append(said)
        return Minimum(problem, x, verdict, solution.details, solution.converged)
