"""Goodness of fit, handed to the plugin that offers the method."""

from typing import Any

from fitwright.errors import PluginError, UnknownNameError
from fitwright.registry import goodness_tests
from fitwright.results import FitResult, GoodnessOfFit

from ._options import check_options


def goodness_of_fit(
    result: FitResult, likelihood: Any, method: str = "knn", **options: Any
) -> GoodnessOfFit:
    """Test whether the fitted model describes the data of `likelihood`."""
    tests = goodness_tests()
    if method not in tests:
        raise UnknownNameError.among("goodness-of-fit method", method, tests)
    check_options(tests[method].run, options, f"the method {method!r}")
    outcome = tests[method].run(result, likelihood, **options)
    if not isinstance(outcome, GoodnessOfFit):
        raise PluginError(f"the method {method!r} returned {outcome!r:.80}, not a GoodnessOfFit")
    return outcome
