"""What a set of pseudo-experiments says about a fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitwright.errors import UnknownNameError
from fitwright.results import BatchResult, Status

from ._compare import text_table
from ._tangent import Floats


class _ByName(Mapping[Any, Any]):
    """Computed on look-up, for a name or a Variable."""

    def __init__(self, names: Mapping[str, float], compute: Callable[[str], Any]) -> None:
        self._names, self._compute = names, compute

    def __getitem__(self, key: Any) -> Any:
        if str(key) not in self._names:
            raise UnknownNameError.among("variable", str(key), self._names)
        with np.errstate(all="ignore"):
            return self._compute(str(key))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True, repr=False)
class ToyStudy:
    """`results` holds every toy. The summaries, by name, are of the valid ones."""

    truth: Mapping[str, float]
    results: BatchResult

    @property
    def pulls(self) -> Mapping[Any, Floats]:
        """(fitted - true) / error for each toy; NaN where the error is zero."""
        errors, valid = self.results.errors, self.results.valid
        return self._by_name(
            lambda n: self._shifts(n) / np.where(errors[n] > 0, errors[n], np.nan)[valid]
        )

    @property
    def bias(self) -> Mapping[Any, float]:
        return self._by_name(lambda name: _mean(self._shifts(name)))

    @property
    def bias_error(self) -> Mapping[Any, float]:
        count = self.results.valid.sum()
        return self._by_name(lambda name: float(_width(self._shifts(name)) / np.sqrt(count)))

    @property
    def pull_mean(self) -> Mapping[Any, float]:
        return self._by_name(lambda name: _mean(self.pulls[name]))

    @property
    def pull_width(self) -> Mapping[Any, float]:
        return self._by_name(lambda name: _width(self.pulls[name]))

    @property
    def coverage(self) -> Mapping[Any, float]:
        """The part of the toys within one error of the truth; it should be 0.683."""
        return self._by_name(lambda name: _mean(np.heaviside(1 - abs(self.pulls[name]), 1)))

    @property
    def failures(self) -> dict[Status, int]:
        counts = np.bincount(self.results.status)
        return {Status(k): int(count) for k, count in enumerate(counts) if k and count}

    @property
    def p_values(self) -> Floats:
        """Of the toys that have one; a likelihood has none."""
        values = self.results.p_value
        finite: Floats = values[np.isfinite(values)]
        return finite

    def print(self) -> None:
        print(self)

    def __repr__(self) -> str:
        table = [["variable", "truth", "bias", "pull mean", "pull width", "coverage"]]
        for name in sorted(self.truth):
            bias = f"{self.bias[name]:.3g} +/- {self.bias_error[name]:.2g}"
            pull = f"{self.pull_mean[name]:+.3f}", f"{self.pull_width[name]:.3f}"
            table.append(
                [name, f"{self.truth[name]:.6g}", bias, *pull, f"{self.coverage[name]:.3f}"]
            )
        lines = [f"Toys: {self.results.summary()}", text_table(table)]
        if (p := self.p_values).size:
            lines.append(f"p-values: mean {p.mean():.3f}, {np.mean(p < 0.05):.1%} below 0.05")
        return "\n".join(lines)

    def _shifts(self, name: str) -> Floats:
        shifts: Floats = self.results.values[name][self.results.valid] - self.truth[name]
        return shifts

    def _by_name(self, compute: Callable[[str], Any]) -> _ByName:
        return _ByName(self.truth, compute)


def _mean(values: Floats) -> float:
    return float(values.sum() / np.float64(len(values)))


def _width(values: Floats) -> float:
    return float(np.std(values, ddof=1)) if len(values) > 1 else np.nan
