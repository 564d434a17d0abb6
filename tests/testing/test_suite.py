"""The suite fails a minimiser for each fault that it is there to find."""

import threading
from unittest import SkipTest

import numpy as np
import pytest

import fitwright as fw
from fitwright.testing import MinimiserConformance
from fitwright_lagrange import Lagrange


class Sound:
    name = "sound"
    capabilities = frozenset({"objective", "limits"})

    def minimise(self, problem):
        return self.spoil(problem, Lagrange().minimise(problem, max_iterations=100))

    def spoil(self, problem, solution):
        return solution


class StopsShort(Sound):
    def spoil(self, problem, solution):
        return fw.Solution(solution.x + 0.01)  # near enough for the framework's check


class Oversteps(Sound):
    def spoil(self, problem, solution):
        return fw.Solution(solution.x - 1e-9)


class Boasts(Sound):
    def spoil(self, problem, solution):
        return fw.Solution(solution.x, converged=True)


class Raises(Sound):
    def spoil(self, problem, solution):
        return solution if solution.converged else 1 / 0


class Scribbles(Sound):
    def spoil(self, problem, solution):
        problem.constants.clear()
        return solution


class Remembers(Sound):
    fits = 0

    def spoil(self, problem, solution):
        self.fits += 1
        return fw.Solution(solution.x + 1e-9 * self.fits)


class HoldsALock(Sound):
    def spoil(self, problem, solution):
        self.lock = threading.Lock()
        return solution


class SwallowsOptions(Sound):
    def minimise(self, problem, **options):
        return super().minimise(problem)


class ScansWithoutRefitting(Sound):
    def interval(self, problem, name, rise):
        scale = problem.expansion(problem.start).scales[problem.names.index(name)]
        return -scale * rise**0.5, scale * rise**0.5

    def contour(self, problem, a, b, rise, points):
        angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
        return 1 + 0.2 * rise**0.5 * np.column_stack([np.cos(angles), np.sin(angles)])


def run(minimiser, test, *arguments):
    suite = MinimiserConformance()
    suite.minimiser = minimiser
    getattr(suite, f"test_{test}")(*arguments)


@pytest.mark.parametrize(
    ("faulty", "test", "error"),
    [
        (StopsShort, ["finds_the_known_answer", "start_at_the_minimum"], "0.02 standard dev"),
        (Oversteps, ["respects_the_problem", "minimum_on_a_lower_limit"], "outside the limits"),
        (Scribbles, ["respects_the_problem", "one_variable_and_a_constant"], "was changed"),
        (Boasts, ["fails_honestly", "unbounded"], "claims to have converged"),
        (Raises, ["fails_honestly", "undefined_everywhere"], "ZeroDivisionError"),
        (Remembers, ["keeps_no_state"], "the answers vary"),
        (HoldsALock, ["pickles"], "cannot pickle"),
        (SwallowsOptions, ["refuses_unknown_options"], "was ignored"),
        (ScansWithoutRefitting, ["own_interval"], "the interval"),
        (ScansWithoutRefitting, ["own_contour"], "height of the contour"),
    ],
)
def test_a_fault_is_found(faulty, test, error):
    run("minuit" if test[0].startswith("own") else Sound(), *test)
    with pytest.raises((AssertionError, TypeError, fw.FitwrightError), match=error):
        run(faulty(), *test)


def test_what_is_not_declared_is_skipped():
    with pytest.raises(SkipTest, match="does not declare constraints"):
        run(Sound(), "finds_the_known_answer", "singular_covariance")
