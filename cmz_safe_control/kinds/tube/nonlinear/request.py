"""What a nonlinear plan is asked to do, as the cost of its QP."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ..program import Sides

# Beside the effort: on moving the rest, and on straying from it in the variables that widen the
# tube. Both keep the linearisation good.
_STEADINESS, _CALM = 3.0, 2.0
_REPAIRED_COMMAND, _RIDGE = 3.0, 1e-7
_SMOOTHED_STEPS = 6


class Path(NamedTuple):
    """Some samples of `[y; u]` under a plan, and their slopes in that plan's values."""

    values: Array
    slopes: Array

    def changes(self) -> "Path":
        """Return the changes from each sample to the next."""
        values, slopes = self
        return Path(values[1:] - values[:-1], slopes[1:] - slopes[:-1])


class Request(NamedTuple):
    """The command and the rest that a plan should have. All values are scaled.

    The command is near `command`, with `on_command` as the weight, or exactly that if the weight
    is infinite. The plan rests near `rest`, with a weight for each state, and its rest moves by at
    most `stride`. `effort` weighs the decaying inputs, and `smoothing` the command's next changes.
    `line` holds rows on the command, with their sides. A repair asks only for the least change
    that keeps the limits.
    """

    command: Array
    on_command: float
    rest: Array
    on_rest: Array
    stride: Array | float = 2.0
    effort: float = 0.15
    smoothing: float = 0.0
    line: tuple[Array, Sides] | None = None
    is_repair: bool = False

    @property
    def is_pinned(self) -> bool:
        """Whether the command is given exactly."""
        return self.on_command == np.inf

    def cost(self, plan: Array, changes: Path, knots: Path, costs: Array) -> tuple[Array, Array]:
        """Return the Hessian and the gradient, in the change of a plan's values.

        `changes` are those of its first samples, the last of the `knots` is its rest, and `costs`
        are those of its law.
        """
        m, n, effort = len(self.command), len(self.rest), self.effort
        rest, on_rest, size = knots.values[-1], knots.slopes[-1], len(plan)
        if self.is_repair:
            own = np.repeat([_REPAIRED_COMMAND**2, 0.0, 1.0], [m, m, size - 2 * m])
            return on_rest.T @ on_rest + np.diag(own + _RIDGE), np.zeros(size)
        calm = _CALM * effort * np.minimum(costs, 1.0)
        rows = [
            self.on_rest[:, None] * on_rest[:n],
            min(_STEADINESS * effort, 1.0) * on_rest,
            (calm[:, None] * (knots.slopes - on_rest)).reshape(-1, size),
        ]
        offsets = [self.on_rest * (rest[:n] - self.rest), 0 * rest, calm * (knots.values - rest)]
        if self.smoothing:
            rows.append(self.smoothing * changes.slopes[:_SMOOTHED_STEPS, n:].reshape(-1, size))
            offsets.append(self.smoothing * changes.values[:_SMOOTHED_STEPS, n:])
        matrix = np.concatenate(rows)
        hessian, gradient = matrix.T @ matrix, np.concatenate(offsets, None) @ matrix

        on_command = 1.0 if self.is_pinned else self.on_command**2
        own = np.array([on_command] * m + [0.0] * m + [effort**2] * (size - 2 * m))
        hessian.flat[:: size + 1] += own + _RIDGE * effort**2
        gradient += own * plan
        gradient[:m] -= on_command * self.command
        return hessian, gradient
