"""An option is honoured or refused, never ignored."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

from fitwright.errors import OptionError, UnknownNameError


def check_options(
    function: Callable[..., Any], options: Mapping[str, Any], owner: str, also: Iterable[str] = ()
) -> None:
    """Refuse what `function` does not take. `also` are the caller's own, for the suggestion."""
    if not options:
        return
    parameters = inspect.signature(function).parameters.values()
    if any(p.kind is p.VAR_KEYWORD for p in parameters):
        return
    known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY or p.default is not p.empty]
    for name in options:
        if name not in known:
            raise OptionError(
                f"{owner} has {UnknownNameError.among('option', name, [*known, *also])}"
            )


def check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be an integer of at least {least}, not {value!r}")
