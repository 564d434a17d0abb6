"""The Lagrange Newton solver, for constrained fits and for any smooth objective."""

from fitwright.registry import hookimpl

from ._minimiser import Lagrange

__all__ = ["Lagrange"]


@hookimpl
def fitwright_minimisers() -> list[Lagrange]:
    return [Lagrange()]
