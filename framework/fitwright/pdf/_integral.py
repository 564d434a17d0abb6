"""Numerical integrals as expressions, with exact derivatives.

The interval is cut wherever the formula has a step, a kink or a likely peak, and each piece is
mapped onto [0, 1]. A step that moves with a variable is then a limit, and is differentiated as one.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

from fitwright.expression import (
    ZERO,
    Expression,
    Operand,
    Symbol,
    Tape,
    as_expression,
    frozen,
    jacobian,
    substitute,
    symbols,
    where,
)
from fitwright.expression._tape import walk
from fitwright.model import Observable, Variable
from fitwright.native import cached

from ._crossings import crossings
from ._quadrature import Peak, Quadrature
from ._reduction import Derivative
from ._scaled import Scaled, larger, smaller
from ._special import infinite

_PANELS = 64
_NESTED_PANELS = 2
_MOST_PEAKS = 6


def replaced(curve: Scaled, name: str, x: Operand) -> Scaled:
    """The curve with `x` in place of the observable of this name."""
    parts = [curve.factor, curve.exponent]
    same = {column: x for column in symbols(parts, Observable) if column.name == name}
    return Scaled(*substitute(parts, same))


def integrated(
    curve: Scaled, limits: Mapping[str, tuple[Operand, Operand]], *, search: bool = False
) -> Scaled:
    """The integral over the observables named."""
    for name, (low, high) in limits.items():
        x = Symbol(name)
        curve = integral(replaced(curve, name, x), x, low, high, search=search)
    return curve


def integral(
    curve: Scaled, x: Symbol, low: Operand, high: Operand, *, search: bool = False
) -> Scaled:
    """With `search`, it is also cut at the `bent_steps`, if its limits are finite."""
    low, high = as_expression(low), as_expression(high)
    nodes = walk([curve.factor, curve.exponent])
    if x not in set(nodes):
        return curve * (high - low)
    cuts = _cuts(nodes, x) or ([ZERO] if infinite(low) and infinite(high) else [])
    if search and not infinite(low) and not infinite(high):
        cuts += [cut for step in bent_steps(curve, [x]) for cut in crossings(step, x, low, high)]
    return _over_pieces(curve, x, [low, *_ordered(cuts, low, high), high])


def _over_pieces(curve: Scaled, x: Symbol, ends: list[Expression]) -> Scaled:
    u, a, b, shift = (Symbol() for _ in range(4))
    point, stretch = _mapping(u, a, b, infinite(ends[0]), infinite(ends[-1]))
    factor, exponent = substitute([curve.factor, curve.exponent], {x: point})
    nodes = walk([factor, exponent])
    leaves = [n for n in nodes if isinstance(n, Symbol) and n not in {u, a, b}]
    layout = len(ends), _NESTED_PANELS if _varies_inside(nodes, u) else _PANELS, None
    peak: Expression = ZERO
    if not curve.plain:
        highest = cached(Peak, Tape.record([u, a, b, *leaves], [exponent]), *layout)
        peak = highest.operation()(*map(frozen, (*ends, *leaves)))
        exponent = exponent - shift
    integrand = Scaled(factor, exponent).value * stretch
    function = cached(Quadrature, Tape.record([u, a, b, shift, *leaves], [integrand]), *layout)
    return Scaled(function.operation()(*ends, peak, *leaves), peak)


def _mapping(
    u: Symbol, a: Symbol, b: Symbol, open_below: bool, open_above: bool
) -> tuple[Expression, Expression]:
    """The point from a to b that u stands for, and its derivative by u.

    Points crowd at the ends. That finds narrow peaks there, and makes square roots smooth.
    """
    rise, rest = u * u * (3.0 - 2.0 * u), (1.0 - u) ** 2 * (1.0 + 2.0 * u)
    point, stretch = where(u < 0.5, a + (b - a) * rise, b - (b - a) * rest), b - a
    if open_below:
        below = a <= -math.inf
        point, stretch = where(below, b - rest / rise, point), where(below, rise**-2, stretch)
    if open_above:
        above = b >= math.inf
        point, stretch = where(above, a + rise / rest, point), where(above, rest**-2, stretch)
    return point, 6.0 * u * (1.0 - u) * stretch


def _dependants(nodes: Sequence[Expression], roots: Iterable[Expression]) -> set[Expression]:
    found = set(roots)
    for node in nodes:
        if any(arg in found for arg in node.args):
            found.add(node)
    return found


def _varies_inside(nodes: Sequence[Expression], x: Symbol) -> bool:
    """Whether each point needs an integral of its own."""
    return any(isinstance(node.operation, Derivative) for node in _dependants(nodes, [x]))


def _cuts(nodes: Sequence[Expression], x: Symbol) -> list[Expression]:
    """Where a comparison flips, and where a difference such as x - mean is zero."""
    linear, moving = _linear_in(nodes, [x]), _dependants(nodes, [x])
    steps, peaks = [], []
    for node in nodes:
        if node.operation is None or node not in moving:
            continue
        name, args = node.operation.name, node.args
        straight = all(arg in linear or arg not in moving for arg in args)
        if name in ("lt", "le", "abs") and straight:
            steps.append(args[0] if name == "abs" else args[0] - args[1])
        elif name == "sub" and straight:
            peaks.append(node)
        elif straight:
            for arg, edges in zip(args, getattr(node.operation, "edges", ()), strict=False):
                steps += [arg - edge for edge in edges if arg in moving]
    roots, peak_roots = _roots(steps, x), _roots(peaks, x)
    slots = Tape.record(symbols(roots + peak_roots, Symbol), roots + peak_roots).outputs
    hard = dict(zip(slots, roots, strict=False))
    soft = {
        k: root for k, root in zip(slots[len(roots) :], peak_roots, strict=True) if k not in hard
    }
    likely = sorted(soft.values(), key=lambda root: not symbols([root], Variable))
    # The integral does not depend on where a peak is cut, but a peak on a step must move with it.
    return [*hard.values(), *(root if hard else frozen(root) for root in likely[:_MOST_PEAKS])]


def bent_steps(curve: Scaled, xs: Sequence[Symbol]) -> list[Expression]:
    """The differences whose sign is tested, that hold a variable and are not linear in `xs`."""
    nodes = walk([curve.factor, curve.exponent])
    live = {curve.factor, curve.exponent}
    for node in reversed(nodes):  # what is frozen only sets a scale
        if node in live and node.operation and node.operation.name != "frozen":
            live.update(node.args)
    bent = _dependants(nodes, xs) - _linear_in(nodes, xs)
    fitted = _dependants(nodes, [node for node in nodes if isinstance(node, Variable)])
    return [
        node.args[0] if node.operation.name == "abs" else node.args[0] - node.args[1]
        for node in nodes
        if node.operation and node.operation.name in ("lt", "le", "abs")
        if node in live and node in fitted and any(arg in bent for arg in node.args)
    ]


def _linear_in(nodes: Sequence[Expression], xs: Sequence[Symbol]) -> set[Expression]:
    moving = _dependants(nodes, xs)
    linear: set[Expression] = set(xs)
    for node in nodes:
        varying = [arg for arg in node.args if arg in moving]
        if node.operation is None or not varying or not all(arg in linear for arg in varying):
            continue
        name = node.operation.name
        if (
            name in ("add", "sub", "neg")
            or (name == "mul" and len(varying) == 1)
            or (name == "div" and node.args[1] not in moving)
        ):
            linear.add(node)
    return linear


def _roots(lines: list[Expression], x: Symbol) -> list[Expression]:
    offsets, slopes = substitute(lines, {x: ZERO}), jacobian(lines, [x])
    return [-offset / slope[0] for offset, slope in zip(offsets, slopes, strict=True) if slope]


def _ordered(cuts: list[Expression], low: Expression, high: Expression) -> list[Expression]:
    """The cuts moved inside the limits and sorted, for any values of the variables."""
    numbers = sorted({cut.number for cut in cuts if cut.number is not None})
    if low.number is not None and high.number is not None:
        numbers = [number for number in numbers if low.number < number < high.number]
    ordered = [smaller(larger(number, low), high) for number in numbers]
    for cut in cuts:
        if cut.number is None:
            rest = smaller(larger(cut, low), high)  # NaN ends up at the lower limit
            for k, other in enumerate(ordered):
                first = rest < other
                ordered[k], rest = where(first, rest, other), where(first, other, rest)
            ordered.append(rest)
    return ordered
