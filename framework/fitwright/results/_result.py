"""What all kinds of result share: they cannot change, and they print, pickle and save."""

from __future__ import annotations

from typing import Any, ClassVar, Generic, NoReturn, Self, TypeVar

from fitwright.errors import UnknownNameError

from ._frozen import Deferred

Value = TypeVar("Value")


class Field(Generic[Value]):
    """An attribute that gives the constructor's argument of the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Result | None, owner: type | None = None) -> Value:
        if result is None:
            return self  # type: ignore[return-value]
        value = result._fields[self._name]
        return value.get() if type(value) is Deferred else value  # type: ignore[return-value]


class Result:
    """A snapshot whose `_fields` are the arguments that would build it again."""

    _kind: ClassVar[str]
    _fields: dict[str, Any]

    def _set(self, **fields: Any) -> None:
        self.__dict__["_fields"] = fields

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        for name in changes.keys() - self._fields.keys():
            raise UnknownNameError.among("field", name, self._fields)
        return type(self)(**(self._fields | changes))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"cannot set {name!r} of a result; replace() gives a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"cannot delete {name!r} of a result")

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._fields)

    def summary(self) -> str:
        """One line on the outcome."""
        raise NotImplementedError

    def print(self, mode: str = "") -> None:
        print(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.summary()}>"


def _rebuild(kind: type[Result], fields: dict[str, Any]) -> Result:
    return kind(**fields)
