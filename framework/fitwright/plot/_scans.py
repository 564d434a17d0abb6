"""Profiles and contours, against what the covariance alone predicts."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from fitwright.errors import OptionError
from fitwright.results import Contour, FitResult, Profile

from ._axes import GUIDE, axes, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def profile(scan: Profile, *, ax: Axes | None = None) -> Axes:
    """The rise of the objective, and the parabola of the error. Failed refits are gaps."""
    ax = axes(ax)
    order = np.argsort(scan.points)
    x, rise = scan.points[order], scan.delta_chi2[order]
    (line,) = ax.plot(x, rise, marker=".", markersize=4)
    entries = [(line, "profile")]
    top = 1.08 * np.max(rise, initial=1.0, where=np.isfinite(rise))
    if len(x) and scan.error > 0:
        fine = np.linspace(x[0], x[-1], 200)
        parabola = ((fine - scan.best) / scan.error) ** 2
        (dashed,) = ax.plot(fine, parabola, "--", color=line.get_color(), alpha=0.6, linewidth=1)
        entries.append((dashed, "parabola of the error"))
    if (failed := np.isnan(rise)).any():
        (crosses,) = ax.plot(x[failed], np.zeros(failed.sum()), "x", color="C3", clip_on=False)
        entries.append((crosses, "refit failed"))
    for sigmas in (n for n in (1, 2, 3) if top / 50 < n * n < top):
        ax.axhline(sigmas**2, linestyle=":", **GUIDE)
        beside = ax.get_yaxis_transform()
        ax.text(1.01, sigmas**2, rf"${sigmas}\sigma$", transform=beside, va="center", color="0.4")
    ax.set_ylim(np.min(rise, initial=0.0, where=np.isfinite(rise)), top)
    ax.set(xlabel=literal(scan.name), ylabel=r"$\Delta\chi^2$ or $-2\,\Delta\ln L$")
    legend(ax, entries, loc="upper center")
    return ax


def contour(
    contours: Contour | Iterable[Contour],
    result: FitResult | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """One or several regions of two variables. With `result`, its error ellipses too, dashed."""
    regions = [contours] if isinstance(contours, Contour) else list(contours)
    if len({region.names for region in regions}) != 1:
        raise OptionError("give one or more contours of the same two variables, in the same order")
    names = regions[0].names
    covariance = None if result is None else result.reduced_covariance(*names)
    ax = axes(ax)
    entries, colour = [], None
    for rank, region in enumerate(sorted(regions, key=lambda region: region.level)):
        x, y = np.concatenate([region.points, region.points[:1]]).T
        (line,) = ax.plot(x, y, color=colour, linewidth=2 / (1 + rank))
        colour = line.get_color()
        if np.isfinite(region.points).all():
            ax.fill(x, y, color=colour, alpha=0.15, linewidth=0)
        entries.append((line, f"{100 * region.level:.4g}%"))
        ax.plot(*region.best, "k+", markersize=9)
    if covariance is not None:
        for region in regions:
            (dashed,) = ax.plot(*_ellipse(region, covariance), "--", **GUIDE)
        entries.append((dashed, "covariance"))
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    ax.margins(0.1)
    legend(ax, entries)
    return ax


def _ellipse(region: Contour, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    radius = math.sqrt(-2 * math.log1p(-region.level))  # the chi2 quantile for two variables
    a, b = np.sqrt(covariance.diagonal())
    phase = math.acos(np.clip(covariance[0, 1] / (a * b), -1, 1)) if a * b else 0.0
    angle = np.linspace(0, 2 * math.pi, 200)
    x, y = region.best
    return x + radius * a * np.cos(angle), y + radius * b * np.cos(angle + phase)
