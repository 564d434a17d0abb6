"""Scans of the objective around its minimum."""

from dataclasses import dataclass

from fitwright.errors import DataError

from ._frozen import Floats, check_shape, snapshot
from ._named import name_of


@dataclass(frozen=True, eq=False)
class Profile:
    """The rise of chi2 (or -2 ln L) along one variable, with the others fitted again.

    `delta_chi2` is NaN where a refit failed. `best` and `error` come from the fit itself.
    """

    name: str
    points: Floats
    delta_chi2: Floats
    best: float
    error: float

    def __post_init__(self) -> None:
        points, rise = snapshot(self.points), snapshot(self.delta_chi2)
        check_shape("points", points, (points.size,))
        check_shape("delta_chi2", rise, points.shape)
        vars(self).update(name=name_of(self.name), points=points, delta_chi2=rise)


@dataclass(frozen=True, eq=False)
class Contour:
    """The boundary of the region of two variables at a confidence `level`.

    `points` has one (x, y) row per point, in order around `best`.
    """

    names: tuple[str, str]
    points: Floats
    level: float
    best: tuple[float, float]

    def __post_init__(self) -> None:
        names, points = tuple(map(name_of, self.names)), snapshot(self.points)
        if len(names) != 2 or points.shape[1:] != (2,):
            raise DataError("a contour needs two names, and points of shape (n, 2)")
        vars(self).update(names=names, points=points, best=tuple(map(float, self.best)))
