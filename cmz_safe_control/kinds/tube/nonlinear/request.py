"""What a nonlinear plan is asked to do, as the cost of its QP."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ..program import Sides

# Beside the effort: on moving the rest, and on straying from it in the variables that widen the
# tube. Both keep the linearisation good.
_STEADINESS, _CALM = 3.0, 2.0
_REPAIRED_COMMAND, _RIDGE = 3.0, 1e-7
_SMOOTHED_STEPS = 7


class Path(NamedTuple):
    """Some samples of `[y; u]` under a plan, and their slopes in that plan's values."""

    values: Array
    slopes: Array

    def changes(self, count: int) -> "Path":
        """Return the changes from each of the first samples to the next."""
        values, slopes = self.values[:count], self.slopes[:count]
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

    def cost(self, plan: Array, samples: Path, knots: Path, costs: Array) -> tuple[Array, Array]:
        """Return the Hessian and the gradient, in the change of a plan's values.

        The last of the `knots` is the plan's rest, and `costs` are those of its law.
        """
        m, n, effort = len(self.command), len(self.rest), self.effort
        entries, rest, on_rest = np.eye(len(plan)), knots.values[-1], knots.slopes[-1]
        if self.is_repair:
            matrix = np.concatenate([_REPAIRED_COMMAND * entries[:m], entries[2 * m :], on_rest])
            return matrix.T @ matrix + _RIDGE * entries, np.zeros(len(plan))
        on_command = 1.0 if self.is_pinned else self.on_command
        calm = _CALM * effort * np.minimum(costs, 1.0)
        terms = [
            (on_command * entries[:m], on_command * (plan[:m] - self.command)),
            (self.on_rest[:, None] * on_rest[:n], self.on_rest * (rest[:n] - self.rest)),
            (effort * entries[2 * m :], effort * plan[2 * m :]),
            (min(_STEADINESS * effort, 1.0) * on_rest, 0 * rest),
            (calm[:, None] * (knots.slopes - on_rest), calm * (knots.values - rest)),
        ]
        if self.smoothing:
            values, slopes = samples.changes(_SMOOTHED_STEPS)
            terms.append((self.smoothing * slopes[:, n:], self.smoothing * values[:, n:]))
        matrix = np.concatenate([rows.reshape(-1, len(plan)) for rows, _ in terms])
        offsets = np.concatenate([values.ravel() for _, values in terms])
        return matrix.T @ matrix + _RIDGE * effort**2 * entries, matrix.T @ offsets
