"""The certified region, for summaries and pictures. These are estimates, and prove nothing."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...model.scaling import Scaling
from ...sets.linear_program import LinearProgram
from ...sets.outline import outline
from .model import TubeModel
from .planner import Planner

SAMPLED_POINTS = 400
_MOST_DRAWS = 200_000
_DIRECTIONS = 40


def resting_state(model: TubeModel, measurement: Array) -> Array:
    """Return the z of a machine resting at a measurement, under the command that fits best."""
    n, limits = len(measurement), model.limits
    drift = model.drift
    command = np.linalg.lstsq(
        drift[:, n:-1], -drift[:, :n] @ measurement - drift[:, -1], rcond=None
    )[0]
    axes = slice(limits.states, limits.states + len(command))
    middle, half = limits.middle[axes], limits.half[axes]
    return model.layout.steady(measurement, command.clip(middle - half, middle + half))


def sampled_share(scaling: Scaling, contains: Callable[[Array], bool]) -> float:
    """Return the share of some points of the state limits, always the same, that are accepted."""
    limits, random = scaling.problem.state_limits, np.random.default_rng(0)
    points = np.zeros((0, limits.dimension))
    for _ in range(_MOST_DRAWS // SAMPLED_POINTS):
        drawn = random.uniform(*limits.bounding_box(), (SAMPLED_POINTS, limits.dimension))
        points = np.vstack([points, drawn[(drawn @ limits.H.T <= limits.h).all(axis=1)]])
        if len(points) >= SAMPLED_POINTS:
            break
    accepted = [contains(point) for point in points[:SAMPLED_POINTS]]
    return float(np.mean(accepted)) if accepted else float("nan")


def resting_outline(planner: Planner, axes: tuple[int, ...]) -> Array:
    """Return the shadow, on one or two states, of where a machine that has stood has a plan."""
    loop, model = planner.loop, planner.loop.model
    standing, size = model.standing, model.layout.size
    # The unknowns are the measurement, the command that it stood under, and the plan.
    rows = planner.rows.matrix[np.union1d(planner.working, np.flatnonzero(planner.rows.step == 0))]
    reach = np.r_[model.limits.reach[: model.layout.measured], loop.box[loop.command]]
    bounds = np.r_[reach, loop.box[loop.known :]]
    program = LinearProgram(-bounds, bounds)
    matrix = np.hstack([rows[:, :size] @ standing[:size], rows[:, loop.known :]])
    program.add_rows(matrix, -1 - rows[:, size], 1 - rows[:, size])
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS if len(axes) > 1 else 2, endpoint=False)
    directions = np.c_[np.cos(angles), np.sin(angles)][:, : len(axes)]
    found = (program.maximise(way @ np.eye(len(bounds))[list(axes)]).point for way in directions)
    points = np.array([point[list(axes)] for point in found if len(point)])
    if not len(points):
        return np.zeros((0, len(axes)))
    scaling = model.scaling
    return outline(
        points * scaling.state_scale[list(axes)] + scaling.problem.operating_state[list(axes)]
    )
