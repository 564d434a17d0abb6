"""MIGRAD, HESSE and MINOS through iminuit."""

from fitwright.registry import hookimpl

from ._minimiser import Minuit

__all__ = ["Minuit"]


@hookimpl
def fitwright_minimisers() -> list[Minuit]:
    return [Minuit()]
