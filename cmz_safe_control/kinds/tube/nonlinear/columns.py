"""A nonlinear model's columns: its terms, less their linear trend over a log, and scaled."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....arrays import Array, Indices
from ....common.expressions import Expression
from ....model.layout import StateLayout
from ....model.scaling import Scaling
from ....model.terms import parse_term
from ....model.transitions import Transitions
from . import compiled
from .compiled import Tape

_LEAST_SIZE = 1e-6  # of a term: what its trend leaves beyond that is rounding
_SMOOTHING = 0.01  # half-widths over which a linearisation averages a kink
_LAGS = 2  # with more, weights grow and cancel, and so does what a linearisation misses
_ROWS_AT_ONCE = 10_000
_BINARY = {
    operator.add: compiled.ADD,
    operator.sub: compiled.SUBTRACT,
    operator.mul: compiled.MULTIPLY,
}
_UNARY = {
    name: getattr(compiled, name.upper()) for name in ("sin", "cos", "tanh", "exp", "log", "abs")
}


@dataclass(frozen=True, eq=False)
class Columns:
    """Column t is `terms[t] / sizes[t] - trends[t]·[point; 1]`, for a scaled point `[y; u]`.

    A model has the linear regressors too, so any trends and sizes give the same set of models.
    These make the columns independent of those regressors, and a box around Θ tight.
    """

    scaling: Scaling
    terms: tuple[str, ...]
    sizes: Array
    trends: Array

    @classmethod
    def fitted(cls, scaling: Scaling, terms: Sequence[str], steps: Transitions) -> "Columns":
        """Return the columns that have no trend over some steps, and reach 1 there.

        Args:
            scaling: The coordinates, and the problem with its names.
            terms: Expressions of the states and inputs.
            steps: A log, in the problem's units.
        """
        points, count = scaling.data(steps)[0], len(terms)
        plain = cls(scaling, tuple(terms), np.ones(count), np.zeros((count, points.shape[1])))
        values = plain.values(points[:, :-1])
        is_defined = np.isfinite(values).all(axis=1)
        points, values = points[is_defined], values[is_defined]
        trends = np.linalg.lstsq(points, values, rcond=_LEAST_SIZE)[0].T
        sizes = np.maximum(np.abs(values - points @ trends.T), _LEAST_SIZE * np.abs(values))
        sizes = sizes.max(axis=0, initial=0.0)
        sizes[sizes == 0] = 1.0
        return cls(scaling, plain.terms, sizes, trends / sizes[:, None])

    def lags(self, history: int) -> int:
        """Return for how many of the newest samples a model with this history has the columns."""
        return min(history, _LAGS)

    @cached_property
    def tape(self) -> Tape:
        """The columns, for the compiled loops."""
        scaling, problem = self.scaling, self.scaling.problem
        writer, ends = _TapeWriter(problem.states + problem.inputs), []
        for text in self.terms:
            writer.write(parse_term(text, writer.names))
            ends.append(len(writer.rows))
        tape = Tape(
            np.array(writer.rows, dtype=np.intp).reshape(-1, 3),
            np.array(writer.numbers, dtype=float),
            np.array(ends, dtype=np.intp),
            np.r_[problem.operating_state, scaling.input_origin],
            np.r_[scaling.state_scale, scaling.input_scale],
            self.sizes,
            self.trends,
        )
        return compiled.packed(tape)

    @cached_property
    def arguments(self) -> Indices:
        """The variables that some term uses."""
        rows = self.tape.rows
        return np.unique(rows[rows[:, 0] == compiled.VARIABLE, 1])

    def values(self, points: Array) -> Array:
        """Return the columns at each row of scaled `points`; not finite where undefined."""
        return self.within(points, np.zeros(points.shape))[0]

    def within(self, points: Array, radii: Array) -> tuple[Array, Array]:
        """Return the columns at scaled `points`, and their most change within `radii` (outer)."""
        values, changes = np.zeros((2, len(points), len(self.terms)))
        for first in range(0, len(points), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            found = compiled.expand(self.tape, points[some].copy(), radii[some].copy())
            with np.errstate(invalid="ignore"):
                steepest = np.abs(found[..., :-2]) * np.tile(radii[some], 2)[:, None]
            values[some], changes[some] = found[..., -2], steepest.sum(axis=2) + found[..., -1]
        return values, changes

    def slopes(self, point: Array) -> tuple[Array, Array]:
        """Return about the slopes at a point, and the values. No proof needs them to be exact."""
        found = compiled.expand(
            self.tape, point[None].copy(), np.full((1, len(point)), _SMOOTHING)
        )[0]
        found[~np.isfinite(found)] = 0.0
        return found[:, : len(point)].copy(), found[:, -2]

    def linearised(self, layout: StateLayout, point: Array) -> Array:
        """Return the matrix from `[r; 1]` to the columns of all lags, to first order.

        Args:
            layout: It gives the regressors r.
            point: The scaled `[y; u]` around which the columns are linearised.
        """
        slopes, values = self.slopes(point)
        places = self.places(layout)
        matrix = np.zeros((len(places), len(self.terms), layout.regressors + 1))
        for rows, own in zip(matrix, places, strict=True):
            rows[:, own], rows[:, -1] = slopes, values - slopes @ point
        return matrix.reshape(-1, layout.regressors + 1)

    def places(self, layout: StateLayout) -> Indices:
        """Return where a `layout`'s `[z; u]` has each lag's measurement and acting command."""
        lags = np.arange(self.lags(layout.history))[:, None]
        commands = layout.regressors - layout.inputs * (1 + lags) + np.arange(layout.inputs)
        return np.c_[layout.measured * lags + np.arange(layout.measured), commands].astype(np.intp)


class _TapeWriter:
    """Lists a tree's operations, the operands first."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.rows: list[tuple[int, int, int]] = []
        self.numbers: list[float] = []

    def write(self, tree: Expression) -> int:
        """Add the rows of a tree, and return the last."""
        head, operands = tree.head, tree.operands
        if not tree.names:
            return self._add(compiled.NUMBER, 0, number=float(tree.at({})))
        if not operands:
            return self._add(compiled.VARIABLE, self.names.index(str(head)))
        first = self.write(operands[0])
        if head is operator.pow and not operands[1].names:
            return self._power(first, float(operands[1].at({})))
        if head is operator.pow:
            logarithm = self._add(compiled.LOG, first)
            return self._add(compiled.EXP, self._times(logarithm, self.write(operands[1])))
        if head is operator.truediv:
            return self._times(first, self._power(self.write(operands[1]), -1.0))
        if head in _BINARY:
            return self._add(_BINARY[head], first, self.write(operands[1]))
        if head == "tan":
            sine, cosine = self._add(compiled.SIN, first), self._add(compiled.COS, first)
            return self._times(sine, self._power(cosine, -1.0))
        if head == "sqrt":
            return self._power(first, 0.5)
        if isinstance(head, str):
            return self._add(_UNARY[head], first)
        return self._times(first, self.write(Expression(head, (Expression(1.0),))))  # a sign

    def _power(self, base: int, exponent: float) -> int:
        if exponent == 0:
            return self._add(compiled.NUMBER, 0, number=1.0)
        return base if exponent == 1 else self._add(compiled.POWER, base, number=exponent)

    def _times(self, first: int, second: int) -> int:
        return self._add(compiled.MULTIPLY, first, second)

    def _add(self, operation: int, first: int, second: int = -1, number: float = 0.0) -> int:
        self.rows.append((operation, first, first if second < 0 else second))
        self.numbers.append(number)
        return len(self.rows) - 1
