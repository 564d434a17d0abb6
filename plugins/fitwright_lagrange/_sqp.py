"""Sequential quadratic programming: when to trust a Newton step, and what to do otherwise.

A stepper solves, for f = objective / 2 and the constraints c with Jacobian J,

    | H + damping M   J' | | move        |     | grad f |
    | J               0  | | multipliers | = - | c      |,    H = Hessian of f + multipliers.c

This module raises the damping until H is positive along the constraints, chooses the inequalities
that take part, and searches the arc x + t move + t^2 bend for a fall of the merit function
f + sum(penalty |c|). The bend cancels the constraints' curvature, so full steps are not refused
near the solution. It works on many problems at once, one to a column, and none affects another.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from fitwright.results import Status

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

STIFFNESS = 1e8  # of an active inequality, in natural scales; its multiplier takes up the rest

_RUNNING = -1
_MOST_ITERATIONS = 200
_LEAST_DAMPING, _DAMPING_FACTOR, _MOST_DAMPING = 1e-3, 8.0, 1e14
_MOST_HALVINGS = 30
_MOST_NUDGES = 2
_BLOCK_SWAPS = 4
_NEWTON_REGION = 1e-3  # shorter steps are taken untested, as the merit drowns in rounding


class Step(NamedTuple):
    """Rows are the equalities and then the inequalities and limits; lengths are in sigmas."""

    move: Floats
    bend: Floats
    nudge: Floats  # some move of about one sigma, in no special direction
    multipliers: Floats
    rows: Floats
    predicted_rows: Floats
    row_errors: Floats
    value: Floats
    slope: Floats
    length: Floats
    bend_length: Floats
    convex: Floats


class Stepper(Protocol):
    equalities: int
    inequalities: int
    lower: Floats
    upper: Floats

    def step(
        self, events: Indices, x: Floats, multipliers: Floats, active: Mask, damping: Floats
    ) -> Step: ...

    def measure(self, events: Indices, anchor: Floats, x: Floats) -> tuple[Floats, Floats]:
        """f and the rows at x, with the errors that hold at `anchor`."""


@dataclass
class State:
    """The last axis of every field runs over the problems."""

    events: Indices
    x: Floats
    last_x: Floats
    multipliers: Floats
    penalties: Floats
    active: Mask
    damping: Floats
    last_length: Floats
    status: NDArray[np.int8]
    iterations: Indices
    swaps: Indices
    stalls: Indices
    nudges: Indices
    probing: Mask  # at a stationary point, trying whether it is convex without damping

    @classmethod
    def at(cls, start: Floats, rows: int, inequalities: int) -> Self:
        count = start.shape[1]
        return cls(
            events=np.arange(count),
            x=start.copy(),
            last_x=start.copy(),
            multipliers=np.zeros((rows, count)),
            penalties=np.zeros((rows, count)),
            active=np.zeros((inequalities, count), bool),
            damping=np.zeros(count),
            last_length=np.full(count, np.inf),
            status=np.full(count, _RUNNING, np.int8),
            iterations=np.zeros(count, np.intp),
            swaps=np.zeros(count, np.intp),
            stalls=np.zeros(count, np.intp),
            nudges=np.zeros(count, np.intp),
            probing=np.zeros(count, bool),
        )

    def select(self, which: Mask) -> Self:
        return type(self)(*(getattr(self, f.name).compress(which, axis=-1) for f in fields(self)))

    def store(self, part: Self) -> None:
        for f in fields(self):
            getattr(self, f.name)[..., part.events] = getattr(part, f.name)


@np.errstate(all="ignore")
def solve(stepper: Stepper, start: Floats, tolerance: float, max_iterations: int | None) -> State:
    count, rows = start.shape[1], stepper.equalities + stepper.inequalities
    limit = max_iterations or _MOST_ITERATIONS

    end = State.at(start, rows, stepper.inequalities)
    state = end.select(np.ones(count, bool))
    for _ in range(3 * limit + 20 + 10 * stepper.inequalities):
        if not len(state.events):
            break
        _advance(stepper, state, tolerance)
        hopeless = (state.iterations >= limit) | (state.damping > _MOST_DAMPING)
        state.status[(state.status == _RUNNING) & hopeless] = Status.NO_CONVERGENCE
        if (over := state.status != _RUNNING).any():
            end.store(state.select(over))
            state = state.select(~over)
    state.status[:] = Status.NO_CONVERGENCE
    end.store(state)
    return end


def _advance(stepper: Stepper, state: State, tolerance: float) -> None:
    """One pass. A problem moves only if its step is finite, convex and has the right active set."""
    step = stepper.step(state.events, state.x, state.multipliers, state.active, state.damping)
    finite = np.isfinite(step.value + step.length + step.slope)
    state.status[~finite & (state.iterations == 0)] = Status.NOT_FINITE
    state.x[:, ~finite] = (state.x + state.last_x)[:, ~finite] / 2
    state.iterations += ~finite

    concave = finite & (step.convex == 0)
    _nudge(stepper, state, step, concave & state.probing, Status.NOT_MINIMUM)
    _raise_damping(state, concave)
    ready = finite & ~concave
    ready &= ~_swap_active(state, step, ready, stepper.equalities)

    small = step.length < _NEWTON_REGION
    state.stalls += ready & small & (step.length > 0.9 * state.last_length)
    goal = np.where(state.damping > 0, tolerance, tolerance**2)
    stationary = ready & ((step.length < goal) | (small & (state.stalls >= 2)))
    unmet = _violation(step.predicted_rows, stepper.equalities) > 1e-6 * step.row_errors + 1e-300
    consistent = np.count_nonzero(unmet, axis=0) == 0
    _nudge(stepper, state, step, stationary & ~consistent, Status.CONSTRAINTS_NOT_MET)
    done = stationary & consistent & (state.damping == 0)
    state.status[done] = Status.OK

    moving = np.flatnonzero(ready & (consistent | ~stationary))
    if moving.size:
        _move(
            stepper,
            state,
            Step(*(part.take(moving, axis=-1) for part in step)),
            moving,
            consistent[moving],
        )
    state.probing = stationary & consistent
    state.damping[state.probing] = 0.0


def _move(stepper: Stepper, state: State, step: Step, which: Indices, consistent: Mask) -> None:
    x, multipliers = state.x[:, which], state.multipliers[:, which]
    # Rows that cannot all be met give multipliers that mean nothing.
    aim = np.where(consistent, step.multipliers, multipliers)
    penalties = np.maximum(1.2 * abs(aim), (state.penalties[:, which] + abs(aim)) / 2)
    state.penalties[:, which] = penalties
    penalties = penalties + np.where(step.row_errors > 0, 0.1 / step.row_errors, 0.0)
    fraction, state.x[:, which] = _search(stepper, state.events[which], x, step, penalties)

    state.last_x[:, which], state.last_length[which] = x, step.length
    state.multipliers[:, which] = multipliers + fraction * (aim - multipliers)
    state.iterations[which] += 1
    state.swaps[which] = 0
    eased = state.damping[which] / np.where(fraction == 1, _DAMPING_FACTOR, 1.0)
    state.damping[which] = np.where(eased < _LEAST_DAMPING, 0.0, eased)
    _raise_damping(state, which[fraction < 0.2])


def _search(
    stepper: Stepper, events: Indices, x: Floats, step: Step, penalties: Floats
) -> tuple[Floats, Floats]:
    """The fraction of the step that lowers the merit, and the point there; 0 if none does."""

    def cost(rows: Floats, which: Any = slice(None)) -> Floats:
        return _column_sums(penalties[:, which] * _violation(rows, stepper.equalities))

    relief = cost(step.rows) - cost(step.predicted_rows)
    penalties = penalties * np.where(relief > 0, np.maximum(1.0, 1.1 * step.slope / relief), 1.0)
    slope = np.minimum(step.slope + cost(step.predicted_rows) - cost(step.rows), 0.0)
    merit = step.value + cost(step.rows)
    merit += np.where(step.length < _NEWTON_REGION, np.inf, 1e-13 * abs(merit))
    bend = np.where(step.bend_length < step.length, step.bend, 0.0)

    fraction, reached, open_ = np.ones(len(events)), x.copy(), np.arange(len(events))
    for _ in range(_MOST_HALVINGS):
        t, anchor = fraction[open_], x[:, open_]
        trial = _inside(stepper, anchor + t * (step.move[:, open_] + t * bend[:, open_]))
        value, rows = stepper.measure(events[open_], anchor, trial)
        rise = value + cost(rows, open_) - merit[open_]
        falls = rise <= 1e-4 * t * slope[open_]
        reached[:, open_[falls]] = trial[:, falls]
        lowest = -slope[open_] * t / (2 * (rise - slope[open_] * t))  # of the parabola, over t
        fraction[open_] *= np.where(falls, 1.0, np.clip(np.nan_to_num(lowest), 0.1, 0.5))
        if not (open_ := open_[~falls]).size:
            break
    fraction[open_] = 0.0
    return fraction, reached


def _swap_active(state: State, step: Step, ready: Mask, equalities: int) -> Mask:
    """Take in inequalities that the step breaks, and release those that pull the wrong way."""
    if not len(state.active):
        return np.zeros_like(ready)
    errors = step.row_errors[equalities:]
    broken = step.predicted_rows[equalities:] < -1e-10 * errors
    wrong = ready & np.where(state.active, step.multipliers[equalities:] * errors > 1e-7, broken)
    # Swapping all at once is quick but can cycle; the first alone cannot (Murty's rule).
    wrong &= (state.swaps < _BLOCK_SWAPS) | (wrong.cumsum(axis=0) == 1)
    wrong &= state.swaps < _BLOCK_SWAPS + 4 * len(state.active)
    state.active ^= wrong
    state.multipliers[equalities:][wrong] = 0.0
    swapped: Mask = np.logical_or.reduce(wrong, axis=0)
    state.swaps += swapped
    return swapped


def _nudge(stepper: Stepper, state: State, step: Step, stuck: Mask, verdict: Status) -> None:
    """A start on a line of symmetry stays on it, and may end on a saddle; push it off."""
    if stuck.any():
        state.status[stuck & (state.nudges >= _MOST_NUDGES)] = verdict
        pushed = stuck & (state.nudges < _MOST_NUDGES)
        shift = step.nudge * np.where(state.nudges == 0, 0.3, -1.0)
        state.x[:, pushed] = _inside(stepper, state.x + shift)[:, pushed]
        state.nudges += pushed
        state.stalls[pushed], state.last_length[pushed] = 0, np.inf


def nudge_pattern(size: int) -> Floats:
    return np.sin(1.0 + 2.4 * np.arange(size))


def _raise_damping(state: State, which: Mask | Indices) -> None:
    state.damping[which] = np.maximum(state.damping[which] * _DAMPING_FACTOR, _LEAST_DAMPING)


def _inside(stepper: Stepper, x: Floats) -> Floats:
    return np.clip(x, stepper.lower[:, None], stepper.upper[:, None])


def _violation(rows: Floats, equalities: int) -> Floats:
    return np.concatenate([abs(rows[:equalities]), np.maximum(-rows[equalities:], 0.0)])


def _column_sums(terms: Floats) -> Floats:
    """In a fixed order, which NumPy's own sum changes when there is a single column."""
    return np.cumsum(terms, axis=0)[-1] if len(terms) else np.zeros(terms.shape[1])
