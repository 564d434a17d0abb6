"""Nodes of the graph, and the arithmetic that joins them."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import numpy as np

from fitwright.errors import ModelError

_LARGEST_MULTIPLIED_POWER = 16


class Operation:
    """A function of a few numbers. Calling it on expressions makes a node.

    `evaluate` works on NumPy scalars and arrays. `partial(node, k)` is the derivative by argument
    k, as an expression; None means zero. `expand(*args)` spells the function in built-in
    operations, so that it can be compiled.
    """

    __slots__ = ("evaluate", "expand", "name", "partial")
    builtin: ClassVar[bool] = False

    def __init__(
        self,
        name: str,
        evaluate: Callable[..., Any],
        partial: Callable[[Expression, int], Operand] | None = None,
        expand: Callable[..., Expression] | None = None,
    ) -> None:
        self.name, self.evaluate, self.partial, self.expand = name, evaluate, partial, expand

    def __call__(self, *operands: Operand) -> Expression:
        return Expression(self, tuple(map(as_expression, operands)))

    def __repr__(self) -> str:
        return f"Operation({self.name!r})"


class Builtin(Operation):
    """An operation that the compiler knows by name, and whose constant arguments are folded."""

    __slots__ = ("simplify",)
    builtin = True
    by_name: ClassVar[dict[str, Builtin]] = {}

    def __init__(
        self,
        name: str,
        evaluate: Callable[..., Any],
        partial: Callable[[Expression, int], Operand] | None = None,
        simplify: Callable[..., Expression | None] | None = None,
    ) -> None:
        super().__init__(name, evaluate, partial)
        self.simplify = simplify
        Builtin.by_name[name] = self

    def __call__(self, *operands: Operand) -> Expression:
        args = tuple([x if isinstance(x, Expression) else as_expression(x) for x in operands])
        if self.simplify and (simpler := self.simplify(*args)) is not None:
            return simpler
        for arg in args:
            if arg.number is None:
                return Expression(self, args)
        with np.errstate(all="ignore"):
            number = float(self.evaluate(*(np.float64(arg.number) for arg in args)))
        return ZERO if number == 0 and any(arg is ZERO for arg in args) else Constant(number)

    def __reduce__(self) -> tuple[Any, ...]:
        return _builtin, (self.name,)


def _builtin(name: str) -> Builtin:
    return Builtin.by_name[name]


def _binary(name: str, *, swap: bool = False) -> Callable[[Expression, Operand], Expression]:
    def method(self: Expression, other: Operand) -> Any:
        if not isinstance(other, (Expression, float, int, Real)):
            return NotImplemented
        operation = Builtin.by_name[name]
        return operation(other, self) if swap else operation(self, other)

    return method


class Expression:
    """A formula in Variables and Observables, built with operators and NumPy functions."""

    __slots__ = ("args", "operation")
    number: float | None = None  # set on constants only
    _numpy_functions: ClassVar[dict[Any, Callable[..., Expression]]] = {}

    def __init__(self, operation: Operation | None, args: tuple[Expression, ...]) -> None:
        self.operation, self.args = operation, args

    __add__, __radd__ = _binary("add"), _binary("add", swap=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", swap=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", swap=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", swap=True)
    __pow__, __rpow__ = _binary("pow"), _binary("pow", swap=True)
    __lt__, __gt__ = _binary("lt"), _binary("lt", swap=True)
    __le__, __ge__ = _binary("le"), _binary("le", swap=True)
    __and__ = __rand__ = _binary("and")
    __or__ = __ror__ = _binary("or")
    __eq__, __ne__ = _binary("eq"), _binary("ne")  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __neg__(self) -> Expression:
        return neg(self)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return Builtin.by_name["abs"](self)

    def __invert__(self) -> Expression:
        return Builtin.by_name["eq"](self, 0.0)

    def __mod__(self, other: Operand) -> Expression:
        return self - other * Builtin.by_name["floor"](self / other)

    def __bool__(self) -> bool:
        # `in` and `list.index` compare with ==, and must find the very same node.
        if self.operation is not None and self.operation.name in ("eq", "ne"):
            return (self.args[0] is self.args[1]) == (self.operation.name == "eq")
        if self.number is not None:
            return bool(self.number)
        raise TypeError(
            f"{self!r} has no truth value before the fit: use fitwright.where, np.minimum or "
            "np.maximum, or wrap the function with fitwright.opaque"
        )

    def __float__(self) -> float:
        if self.number is not None:
            return self.number
        raise TypeError(
            f"{self!r} is an expression, not a number: use NumPy's functions (np.sqrt, not "
            "math.sqrt), or wrap the function with fitwright.opaque"
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        build = self._numpy_functions.get(ufunc.__name__)
        if build is None or method != "__call__" or options:
            raise TypeError(
                f"{ufunc.__name__} cannot be traced; wrap the function with fitwright.opaque"
            )
        if not any(isinstance(x, (np.ndarray, list, tuple)) for x in inputs):
            return build(*inputs)
        boxed = (np.asarray(x, dtype=object) for x in inputs)
        return np.frompyfunc(build, len(inputs), 1)(*boxed)

    def __array_function__(
        self, function: Any, types: Any, args: tuple[Any, ...], options: Mapping[str, Any]
    ) -> Any:
        return (self._numpy_functions.get(function) or function.__wrapped__)(*args, **options)

    def __repr__(self) -> str:
        return self._text(depth=4)

    def _text(self, depth: int) -> str:
        if self.operation is None:
            return str(self)
        if depth == 0:
            return "..."
        parts = [arg._text(depth - 1) for arg in self.args]
        if sign := _INFIX.get(self.operation.name):
            return f"({parts[0]} {sign} {parts[1]})"
        return f"{self.operation.name}({', '.join(parts)})"


Operand: TypeAlias = Expression | float

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "**", "lt": "<", "le": "<="}


class Constant(Expression):
    """A number that is part of the graph's structure."""

    __slots__ = ("number",)
    number: float

    def __init__(self, number: float) -> None:
        self.operation, self.args, self.number = None, (), number

    def __reduce__(self) -> Any:
        return "ZERO" if self is ZERO else (Constant, (self.number,))

    def __repr__(self) -> str:
        return f"{self.number:g}"


class Symbol(Expression):
    """A leaf whose value is supplied at evaluation. Names need not be unique."""

    def __init__(self, name: str = "_") -> None:
        self.operation, self.args, self.name = None, (), name

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank_symbol, (type(self),), self.__dict__

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return self.name


def _blank_symbol(kind: type[Symbol]) -> Symbol:
    symbol = object.__new__(kind)
    Symbol.__init__(symbol)
    return symbol


# The structural zero wipes out whatever it multiplies. A user's literal 0 does not, so that a
# Variable never vanishes from a model unannounced.
ZERO = Constant(0.0)
ONE = Constant(1.0)


def as_expression(operand: object) -> Expression:
    """An expression for a number, or the expression itself."""
    if isinstance(operand, Expression):
        return operand
    if isinstance(operand, (float, int, Real, np.bool_)):
        return Constant(float(operand))
    if isinstance(operand, np.ndarray):
        if operand.ndim == 0:
            return as_expression(operand.item())
        raise ModelError(
            f"expected one number or expression, got an array of shape {operand.shape}; "
            "put arrays in a table and refer to them with an Observable"
        )
    raise ModelError(f"expected a number or an expression, got {operand!r}")


def _simplify_add(a: Expression, b: Expression) -> Expression | None:
    return a if b.number == 0 else b if a.number == 0 else None


def _simplify_sub(a: Expression, b: Expression) -> Expression | None:
    return a if b.number == 0 else neg(b) if a.number == 0 else None


def _simplify_mul(a: Expression, b: Expression) -> Expression | None:
    if a is ZERO or b is ZERO:
        return ZERO
    for factor, other in ((a, b), (b, a)):
        if factor.number == 1:
            return other
        if factor.number == -1:
            return neg(other)
    return None


def _simplify_div(a: Expression, b: Expression) -> Expression | None:
    return a if a is ZERO or b.number == 1 else None


def _simplify_pow(base: Expression, exponent: Expression) -> Expression | None:
    n = exponent.number
    if n is None or base.number is not None or not 0 < abs(n) <= _LARGEST_MULTIPLIED_POWER:
        return ONE if n == 0 else None
    if n < 0:
        return 1.0 / base**-n
    if n == 0.5:
        return Builtin.by_name["sqrt"](base)
    if not n.is_integer():
        return None
    if n == 1:
        return base
    half = base ** (n // 2)
    return half * half * base if n % 2 else half * half


def _pow_partial(node: Expression, k: int) -> Expression:
    base, exponent = node.args
    if k == 0:
        return exponent * base ** (exponent - 1.0)
    # 0**p is flat in p, though ln 0 is not finite.
    return Builtin.by_name["where"](base == 0.0, ZERO, node * Builtin.by_name["log"](base))


Builtin("add", operator.add, lambda node, k: ONE, _simplify_add)
Builtin("sub", operator.sub, lambda node, k: -1.0 if k else ONE, _simplify_sub)
Builtin("mul", operator.mul, lambda node, k: node.args[1 - k], _simplify_mul)
Builtin(
    "div",
    operator.truediv,
    lambda node, k: (-node if k else ONE) * (1.0 / node.args[1]),
    _simplify_div,
)
Builtin("pow", np.power, _pow_partial, _simplify_pow)
neg: Builtin = Builtin(
    "neg", operator.neg, lambda node, k: -1.0, lambda a: a.args[0] if a.operation is neg else None
)
