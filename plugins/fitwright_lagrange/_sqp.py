"""Sequential quadratic programming: when to trust a Newton step, and what to do otherwise.

A stepper solves, for f = objective / 2 and the constraints c with Jacobian J,

    | H + damping M   J' | | move        |     | grad f |
    | J               0  | | multipliers | = - | c      |,    H = Hessian of f + multipliers.c

This module leaves out second derivatives, and then raises the damping, until H is positive along
the constraints. It chooses the inequalities that take part, and searches the arc x + t move + t^2
bend for a fall of the merit function f + sum(penalty |c|). The bend cancels the constraints'
curvature, so full steps are not refused near the solution. It works on many problems at once, one
to a column, and none affects another.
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
_MOST_NUDGES, _MOST_PROBES = 4, 6
_CRAWL = 0.02  # steps as short as this, on a concave slope, are going along a ridge
_BLOCK_SWAPS = 4
_MOST_DEFERRED = 0.999
_ROUNDING = 1e-12  # of a row that depends on no free variable, and so has no error to go by
_NEWTON_REGION = 1e-3  # shorter steps are taken untested, as the merit drowns in rounding


class Step(NamedTuple):
    """Rows are the equalities and then the inequalities and limits; lengths are in sigmas."""

    move: Floats
    bend: Floats
    nudge: Floats  # about one sigma along negative curvature, or else in no special direction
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
    """`inequalities` counts the finite limits too."""

    equalities: int
    inequalities: int
    lower: Floats
    upper: Floats

    def step(self, state: "State") -> Step: ...

    def measure(self, events: Indices, anchor: Floats, x: Floats) -> tuple[Floats, Floats]:
        """f and the rows at x, with the errors that hold at `anchor`."""


@dataclass
class State:
    """The last axis of every field runs over the problems."""

    events: Indices
    x: Floats
    last_x: Floats
    ridge: Floats  # where it was last nudged off a ridge or along a valley; else NaN
    multipliers: Floats
    penalties: Floats
    active: Mask
    curving: Floats  # the part of the second derivatives that is in H; 0 is Gauss-Newton
    damping: Floats
    deferred: Floats  # the part of the violations that is left to later steps
    last_length: Floats
    status: NDArray[np.int8]
    iterations: Indices
    swaps: Indices
    stalls: Indices
    nudges: Indices
    probes: Indices
    probing: Mask  # at a stationary point, trying whether it is convex with H exact

    @classmethod
    def at(cls, start: Floats, rows: int, inequalities: int) -> Self:
        count = start.shape[1]
        return cls(
            events=np.arange(count),
            x=start.copy(),
            last_x=start.copy(),
            ridge=np.full_like(start, np.nan),
            multipliers=np.zeros((rows, count)),
            penalties=np.zeros((rows, count)),
            active=np.zeros((inequalities, count), bool),
            curving=np.ones(count),
            damping=np.zeros(count),
            deferred=np.zeros(count),
            last_length=np.full(count, np.inf),
            status=np.full(count, _RUNNING, np.int8),
            iterations=np.zeros(count, np.intp),
            swaps=np.zeros(count, np.intp),
            stalls=np.zeros(count, np.intp),
            nudges=np.zeros(count, np.intp),
            probes=np.zeros(count, np.intp),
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
    # If no minimum turned up afterwards, the ridge shows what is wrong better than the last point.
    astray = (end.status != Status.OK) & ~np.isnan(end.ridge[0])
    end.x[:, astray], end.status[astray] = end.ridge[:, astray], Status.NOT_MINIMUM
    return end


def _advance(stepper: Stepper, state: State, tolerance: float) -> None:
    """One pass. A problem moves only if its step is finite, convex and has the right active set."""
    step, hard = stepper.step(state), stepper.equalities
    finite = np.isfinite(step.value + step.length + step.slope)
    state.status[~finite & (state.iterations == 0)] = Status.NOT_FINITE
    state.x[:, ~finite] = (state.x + state.last_x)[:, ~finite] / 2
    state.iterations += ~finite

    concave = finite & (step.convex == 0)
    on_ridge = concave & (state.probing | (state.last_length < _CRAWL))
    state.ridge[:, on_ridge] = state.x[:, on_ridge]
    spent = _nudge(stepper, state, step, on_ridge)
    state.status[spent & state.probing] = Status.NOT_MINIMUM
    _raise_damping(state, concave & (state.curving == 0))
    state.curving[concave] = np.where(state.curving == 1, 0.25, 0.0)[concave]
    ready = finite & ~concave
    missed = step.predicted_rows - leftover(step.rows, state.deferred, hard)
    # A spring gives way by its force over its stiffness, and a long step has its rounding.
    give = 1e-6 * (1 + np.sqrt(abs(step.value)) + step.length) * step.row_errors
    unmet = _violation(missed, hard) > np.where(give > 0, give, _ROUNDING)
    ready &= ~_swap_active(state, step, missed, ready, hard)
    ready &= ~_defer(state, ready & unmet[hard:].any(axis=0))
    consistent = (np.count_nonzero(unmet, axis=0) == 0) & (state.deferred == 0)

    small = step.length < _NEWTON_REGION
    state.stalls += ready & small & (step.length > 0.9 * state.last_length)
    exact = (state.damping == 0) & (state.curving == 1)
    goal = np.where(exact, tolerance**2, tolerance)
    stationary = ready & ((step.length < goal) | (small & (state.stalls >= 2)))
    stuck = ready & ~consistent & (stationary | (state.deferred > _MOST_DEFERRED))
    state.status[_nudge(stepper, state, step, stuck)] = Status.CONSTRAINTS_NOT_MET
    state.status[stationary & consistent & exact] = Status.OK
    if (moving := np.flatnonzero(ready & ~stuck)).size:
        step = Step(*(part.take(moving, axis=-1) for part in step))
        _move(stepper, state, step, moving, np.count_nonzero(unmet, axis=0)[moving] == 0)
    state.probing = stationary & consistent
    state.damping[state.probing] = 0.0
    state.probes += state.probing  # they go on for ever along a flat valley
    state.status[(state.status == _RUNNING) & (state.probes > _MOST_PROBES)] = Status.NOT_MINIMUM


def leftover(rows: Floats, deferred: Floats, equalities: int) -> Floats:
    """The part of each row's violation that this step does not try to remove."""
    violations: Floats = np.concatenate([rows[:equalities], np.minimum(rows[equalities:], 0.0)])
    return deferred * violations


def _defer(state: State, conflicting: Mask) -> Mask:
    """If the linearised rows cannot all be met, ask for less of each (Powell's relaxation)."""
    again: Mask = conflicting & (state.deferred <= _MOST_DEFERRED)
    state.deferred[again] = 1 - (1 - state.deferred[again]) / 4
    state.swaps[again] = 0
    return again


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
    state.swaps[which], state.curving[which] = 0, 1.0
    state.deferred[which] = np.maximum(1 - 8 * (1 - state.deferred[which]), 0.0)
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


def _swap_active(state: State, step: Step, missed: Floats, ready: Mask, equalities: int) -> Mask:
    """Take in inequalities that the step breaks, and release those that do not push."""
    if not len(state.active):
        return np.zeros_like(ready)
    errors = step.row_errors[equalities:]
    broken = missed[equalities:] < -1e-10 * errors
    wrong = ready & np.where(state.active, step.multipliers[equalities:] * errors > -1e-11, broken)
    # Swapping all at once is quick but can cycle; the first alone cannot (Murty's rule).
    wrong &= (state.swaps < _BLOCK_SWAPS) | (wrong.cumsum(axis=0) == 1)
    wrong &= state.swaps < _BLOCK_SWAPS + 4 * len(state.active)
    state.active ^= wrong
    state.multipliers[equalities:][wrong] = 0.0
    swapped: Mask = np.logical_or.reduce(wrong, axis=0)
    state.swaps += swapped
    return swapped


def _nudge(stepper: Stepper, state: State, step: Step, stuck: Mask) -> Mask:
    """A start on a line of symmetry stays on it, and may end on a saddle; push it off.

    Returns the problems that are stuck and have had all their nudges.
    """
    spent: Mask = stuck & (state.nudges >= _MOST_NUDGES)
    if (pushed := stuck & ~spent).any():
        shift = step.nudge * 0.3 * 2.0**state.nudges * np.where(state.nudges % 2, -1, 1)
        ahead, back = _inside(stepper, state.x + shift), _inside(stepper, state.x - shift)
        moved = [np.count_nonzero(x != state.x, axis=0) for x in (ahead, back)]
        state.x[:, pushed] = np.where(moved[0] >= moved[1], ahead, back)[:, pushed]
        state.nudges += pushed
        state.stalls[pushed], state.deferred[pushed], state.last_length[pushed] = 0, 0.0, np.inf
    return spent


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
