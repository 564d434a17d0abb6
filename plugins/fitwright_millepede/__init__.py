"""Global fits in the manner of Millepede: many tracks, each with parameters of its own, that
together determine the parameters of a detector."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fitwright.registry import Command, Reader, hookimpl

from ._codes import PedeError
from ._model.minimiser import Millepede

if TYPE_CHECKING:
    from ._mille.reader import read_mille
    from ._mille.writer import MilleWriter
    from ._model.files import MilleFiles
    from ._model.geometry import (
        hierarchy_constraints,
        hierarchy_jacobians,
        rigid_body_derivatives,
        sensor_intersection,
    )
    from ._model.tracks import Indexed, Tracks
    from ._pede.run import pede

__all__ = [
    "Indexed",
    "MilleFiles",
    "MilleWriter",
    "Millepede",
    "PedeError",
    "Tracks",
    "hierarchy_constraints",
    "hierarchy_jacobians",
    "pede",
    "read_mille",
    "rigid_body_derivatives",
    "sensor_intersection",
]

# Every fit loads every plugin, so these wait until they are used.
_HOMES = {
    "Indexed": "_model.tracks",
    "MilleFiles": "_model.files",
    "MilleWriter": "_mille.writer",
    "Tracks": "_model.tracks",
    "hierarchy_constraints": "_model.geometry",
    "hierarchy_jacobians": "_model.geometry",
    "pede": "_pede.run",
    "read_mille": "_mille.reader",
    "rigid_body_derivatives": "_model.geometry",
    "sensor_intersection": "_model.geometry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


@hookimpl
def fitwright_minimisers() -> list[Millepede]:
    return [Millepede()]


@hookimpl
def fitwright_commands() -> list[Command]:
    from ._pede.command import configure, run

    return [
        Command("pede", "a global fit from Millepede-II steering and Mille files", configure, run)
    ]


@hookimpl
def fitwright_readers() -> list[Reader]:
    from ._pede.result_text import is_result_text, read_result_text

    return [Reader("millepede.res", is_result_text, read_result_text)]
