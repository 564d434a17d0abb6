"""Fits of different models to the same data, side by side."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fitwright.errors import FitwrightError
from fitwright.results import FitResult


def significance(null: FitResult, alternative: FitResult, *, ndf: int | None = None) -> float:
    """By how many standard deviations the data prefer `alternative` to the `null` nested in it.

    For one more free variable it is sqrt(2 delta ln L). For `ndf` more it has the same two-sided
    tail probability. It rests on Wilks' theorem, and holds no look-elsewhere effect.
    """
    for name, result in (("null", null), ("alternative", alternative)):
        if not result.valid or result.minimum is None:
            raise FitwrightError(f"the {name} fit is not valid: {result.message}")
        if result.errors_estimated or result.details.get("weighted"):
            raise FitwrightError("Wilks' theorem does not hold with weights or estimated errors")
    assert null.minimum is not None and alternative.minimum is not None
    ndf = _freedom(alternative) - _freedom(null) if ndf is None else ndf
    if ndf < 1:
        raise FitwrightError("the alternative must have more free variables than the null")
    rise = null.minimum - alternative.minimum
    if rise < -0.01:
        raise FitwrightError(
            f"the alternative fits worse by {-rise:.3g}: it missed its minimum, or is not nested"
        )
    if ndf == 1 or rise <= 0:
        return math.sqrt(max(rise, 0.0))
    from scipy import special

    tail = special.chdtrc(ndf, rise)
    if tail > 0:
        return float(-special.ndtri(tail / 2))
    shape, half = ndf / 2, rise / 2  # beyond underflow, the first terms of the asymptotic series
    log_tail = (
        (shape - 1) * math.log(half) - half - math.lgamma(shape) - math.log1p((1 - shape) / half)
    )
    return float(-special.ndtri_exp(log_tail - math.log(2)))


def _freedom(result: FitResult) -> int:
    return len(result.names) - len(result.multipliers) - len(result.pulls)


@dataclass(frozen=True)
class Comparison:
    """`rows[model][quantity]`; it prints as a table with a column for each model."""

    rows: Mapping[str, Mapping[str, Any]]

    def __str__(self) -> str:
        quantities = dict.fromkeys(key for row in self.rows.values() for key in row)
        ordered = sorted(quantities, key=lambda key: _SUMMARY.index(key) if key in _SUMMARY else -1)
        table = [["", *self.rows]]
        table += [[key, *(_cell(row.get(key)) for row in self.rows.values())] for key in ordered]
        return text_table(table)

    __repr__ = __str__


_SUMMARY = [
    "(chi2)",
    "(ndf)",
    "(p)",
    "(two-tailed p)",
    "(sigma)",
    "(r^2)",
    "(-ln L)",
    "(AIC)",
    "(valid)",
]


def compare(results: Mapping[str, FitResult]) -> Comparison:
    """Each model's values, and the figures by which to choose among the models."""
    rows = {}
    for model, result in results.items():
        scored = result.minimum is not None and not result.errors_estimated
        summary = [
            None if result.errors_estimated else result.chi2,
            result.ndf,
            result.p_value,
            result.two_tailed_p_value,
            result.details.get("sigma"),
            result.details.get("r_squared"),
            result.nll,
            (result.minimum or 0.0) + 2 * _freedom(result) if scored else None,
            result.valid,
        ]
        row: dict[str, Any] = {n: (result.values[n], result.errors[n]) for n in result.names}
        rows[str(model)] = row | {
            k: x for k, x in zip(_SUMMARY, summary, strict=True) if x is not None
        }
    return Comparison(rows)


def _cell(entry: Any) -> str:
    if isinstance(entry, tuple):
        return f"{entry[0]:.5g} +/- {entry[1]:.2g}"
    return "" if entry is None else f"{entry:.6g}" if isinstance(entry, float) else str(entry)


def text_table(table: list[list[str]]) -> str:
    """The first column flush left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in table
    )
