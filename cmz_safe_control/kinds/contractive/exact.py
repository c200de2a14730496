"""The gain with the least contraction on a given polytope, by cutting planes.

λ(K) is convex and piecewise linear. A small master LP minimises the pieces met so far, and the
worst cases of its answer are the next pieces. Ties go to the gain nearest to the starting one.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ... import progress
from ...arrays import Array
from ...cancellation import SECOND, OutOfWorkError, limited_to
from ...errors import SolverError
from ...sets.linear_program import LinearProgram
from .loop import Loop, Shape
from .worst_case import WorstCases, worst_cases

INPUT_MARGIN = 1e-7  # the gain keeps this far inside the input limits: 100 times the LP's tolerance
_INPUT_TOLERANCE = INPUT_MARGIN / 20  # of that margin may be used up
_GAP = 2e-8  # under the rounding of a guaranteed contraction
_CLEARLY_WORSE = 100  # gaps above the lower bound: a good cut, so the facet needs no worse one
_LARGEST_GAIN = 1e6  # keeps the master LP bounded before it has any pieces
_CONTRACTION_WEIGHT = 1e6  # so that the distance from the starting gain only breaks ties
_PRICE_SPREAD = 0.1  # unequal prices for the entries make the nearest gain unique
_SOLVER_NOISE = 1e-12  # an entry this small is a zero
_MOST_ROUNDS = 500  # twelve states need about fifty
_MANY_STATES = 9  # from here the limits have so many vertices that whole rounds are too slow
_MOST_WORK = 15 * SECOND  # at so many states, on coming nearer to the least contraction


@dataclass(frozen=True)
class Design:
    """A scaled gain on a polytope, and a proved upper bound of its contraction."""

    loop: Loop
    shape: Shape
    gain: Array
    contraction: float


def least_contraction(
    loop: Loop,
    shape: Shape,
    start: Array | None = None,
    gap: float = _GAP,
    move_trim: bool = True,
    useless_above: float = np.inf,
) -> Design:
    """Return the gain within `gap` of the least contraction that respects the input limits.

    A learned trim is chosen with it, unless commands are in flight, as the polytope then fixes it.
    Once no gain can be below `useless_above`, the best so far is returned. With many states the
    work is limited, and the latest gain may be returned, with its own proved contraction.
    """
    size, m = len(loop.scale), len(loop.trim)
    free_trim = move_trim and loop.problem.learn_trim and not loop.problem.input_delay
    master = _Master(loop, shape, np.zeros((m, size)) if start is None else start, free_trim)
    rows, vertices, large = shape.rows, shape.vertices, size >= _MANY_STATES
    if start is None:
        master.add_model(loop.model_set.centre)
    else:
        master.add_cases(worst_cases(loop, rows, vertices, start))
    best = latest = None
    with suppress(OutOfWorkError), limited_to(_MOST_WORK if large else np.inf):
        for _ in range(_MOST_ROUNDS):
            gain, shift, least = master.solve()
            trial = replace(loop, trim=loop.trim + shift) if shift.any() else loop
            enough = least + _CLEARLY_WORSE * gap
            cases = worst_cases(trial, rows, vertices, gain, least, enough, hasty=large)
            latest = Design(trial, shape, gain, cases.bound)
            if best is None or latest.contraction < best.contraction:
                best = latest
            if best.contraction <= least + gap * max(1.0, least) or least > useless_above:
                return best
            master.add_cases(cases, above=least)
            if large:
                progress.report("Finding the best gain on the state limits")
        raise SolverError(f"the gain did not settle in {_MOST_ROUNDS} rounds; try simpler limits")
    if latest is None or best is None:
        raise OutOfWorkError("no gain was tried within the limit of work")
    tight = worst_cases(latest.loop, rows, vertices, latest.gain, enough=useless_above).bound
    return replace(latest, contraction=tight) if tight < best.contraction else best


class _Master:
    """The LP in λ and the change of `[K t]`, split into a rise and a fall to price its size.

    t shifts the trim. The unknowns are the rise, row by row, then the fall, and last λ.
    """

    def __init__(self, loop: Loop, shape: Shape, start: Array, free_trim: bool) -> None:
        self._loop, self._shape = loop, shape
        self._start = np.concatenate([start, np.zeros((len(start), 1))], axis=1)
        self._corners = np.concatenate([shape.vertices, np.ones((len(shape.vertices), 1))], axis=1)
        most = np.full(self._start.shape, _LARGEST_GAIN)
        most[:, -1] *= free_trim
        self._program = LinearProgram(
            np.zeros(2 * most.size + 1), np.concatenate([most.ravel(), most.ravel(), [np.inf]])
        )
        prices = 1 + _PRICE_SPREAD * np.sqrt(np.arange(most.size) / most.size)
        self._cost = -np.concatenate([prices, prices, [_CONTRACTION_WEIGHT]])
        room = loop.input_room[1]
        self._room = room - INPUT_MARGIN * (1.0 if free_trim else room)

    def add_model(self, model: Array) -> None:
        """Add the pieces of one model, at each facet's few likeliest vertices."""
        shape = self._shape
        drift = shape.rows @ self._loop.linear(model)[0] @ shape.vertices.T
        corners = np.argsort(-drift, axis=1)[:, : 2 * shape.rows.shape[1]]
        facets = np.repeat(np.arange(len(corners)), corners.shape[1])
        self._add_pieces(shape.rows[facets], shape.vertices[corners.ravel()], model[None])

    def add_cases(self, cases: WorstCases, above: float = -np.inf) -> None:
        """Add the pieces of the cases whose value exceeds `above`."""
        new = cases.values > above
        self._add_pieces(self._shape.rows[cases.facets[new]], cases.states[new], cases.models[new])

    def solve(self) -> tuple[Array, Array, float]:
        """Return a gain and a trim shift within the input limits, and a lower bound of λ."""
        limits = self._loop.input_room[0]
        for _ in range(_MOST_ROUNDS):
            point = self._program.maximise(self._cost).point
            if not len(point):
                break
            rise, fall = point[:-1].reshape(2, *self._start.shape)
            law = self._start + rise - fall
            law[np.abs(law) < _SOLVER_NOISE] = 0.0
            excess = limits @ law @ self._corners.T - self._room[:, None]
            broken = np.flatnonzero(excess.max(axis=1) > _INPUT_TOLERANCE)
            if not len(broken):
                return law[:, :-1], law[:, -1], float(point[-1])
            corners = self._corners[excess[broken].argmax(axis=1)]
            self._add(limits[broken], corners, 0.0, self._room[broken])
        raise SolverError("the solver found no gain within the input limits; check their scale")

    def _add_pieces(self, rows: Array, states: Array, models: Array) -> None:
        loop = self._loop
        transition, effect, drift = loop.linear(models)
        free = (rows * ((transition @ states[:, :, None])[:, :, 0] + drift)).sum(axis=1)
        free += loop.model_set.push(rows[:, : len(loop.problem.states)])
        corners = np.concatenate([states, np.ones((len(states), 1))], axis=1)
        self._add((rows[:, None, :] @ effect)[:, 0], corners, -1.0, -free)

    def _add(self, effects: Array, corners: Array, contraction: float, sides: Array) -> None:
        """Add `effect·[K t]·corner + contraction·λ ≤ side`."""
        rows = (effects[:, :, None] * corners[:, None, :]).reshape(len(sides), self._start.size)
        last = np.full((len(sides), 1), contraction)
        self._program.add_rows(
            np.concatenate([rows, -rows, last], axis=1), -np.inf, sides - rows @ self._start.ravel()
        )
