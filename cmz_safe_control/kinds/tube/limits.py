"""The quantities that a tube keeps inside bounds: states, commands, and the changes of both."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...model.layout import StateLayout
from ...model.scaling import Scaling
from ...model.wording import limit_names
from ...sets.polytope import Polytope

# A polytope's bounding box comes from a solver. Its faces are moved out by this much, so that they
# never bind, and are then kept as limits too, so that nothing rests on the solver's word.
_BEYOND_THE_BOX = 0.01
_REACH_ROOM = 1e-6  # so that a value that sits on its limit is within reach, however it rounds
SCALING_ROUNDING = 64 * float(np.finfo(float).eps)


class _Side(NamedTuple):
    bound: float
    name: str


@dataclass(frozen=True, eq=False)
class Quantities:
    """The limits `|rows·[z; u] - middle| ≤ half`, scaled and rounded inwards.

    The first `states` rows are on the measurement, the next `inputs` on the command, and any others
    on changes. `names` holds the names of each row's lower and upper limit. `reach` bounds the
    size of each entry of `[z; u]` while the limits hold (outer). The last `through_ramp` of the
    inputs' rows are on the command that gives a ramp the value u.
    """

    rows: Array
    middle: Array
    half: Array
    names: tuple[tuple[str, str], ...]
    states: int
    inputs: int
    reach: Array
    through_ramp: int = 0

    @property
    def hard(self) -> int:
        """How many rows are the user's own limits."""
        return self.states + self.inputs


def quantities(
    scaling: Scaling, layout: StateLayout, changes: Array | None, gains: Array | None = None
) -> Quantities:
    """Return a problem's limits, with the states' shrunk by the estimation error (inner).

    Args:
        scaling: The coordinates, and the problem with its limits.
        layout: How samples make up z.
        changes: Any bounds on the scaled change in one sample of each state, and then of each
            input.
        gains: Those of a ramp, if the driver has one.
    """
    problem, n, m = scaling.problem, layout.measured, layout.inputs
    assert problem.input_limits is not None
    entries = np.eye(layout.size + m)
    state_rows, state_sides = _two_sided(
        problem.state_limits,
        limit_names(problem.state_limits, problem.states, "state_limits"),
        problem.operating_state,
        scaling.state_scale,
        problem.estimation_error,
    )
    input_rows, input_sides = _two_sided(
        problem.input_limits,
        limit_names(problem.input_limits, problem.inputs, "input_limits"),
        scaling.input_origin,
        scaling.input_scale,
        np.zeros(m),
    )
    rows, sides = [state_rows @ entries[:n], input_rows @ entries[-m:]], state_sides + input_sides
    through_ramp = 0
    if gains is not None:
        last = entries[-2 * m : -m]
        rows.append(input_rows @ (last + (entries[-m:] - last) / gains[:, None]))
        sides, through_ramp = sides + input_sides, len(input_rows)
    if changes is not None:
        rows += [entries[:n] - entries[n : 2 * n], entries[-m:] - entries[-2 * m : -m]]
        units = np.r_[scaling.state_scale, scaling.input_scale]
        for name, most, unit in zip(problem.states + problem.inputs, changes, units, strict=True):
            down, up = change_names(name, most * unit)
            sides.append((_Side(-most, down), _Side(most, up)))
    lower, upper = np.array([(low.bound, high.bound) for low, high in sides]).T
    largest = np.maximum(-lower, upper) + _REACH_ROOM
    state_reach, input_reach = largest[:n], largest[len(state_rows) :][:m]
    return Quantities(
        np.vstack(rows),
        (upper + lower) / 2,
        (upper - lower) / 2,
        tuple((low.name, high.name) for low, high in sides),
        len(state_rows),
        len(input_rows) + through_ramp,
        np.r_[layout.steady(state_reach, input_reach), input_reach],
        through_ramp,
    )


def change_names(name: str, most: float) -> tuple[str, str]:
    """Name the lower and the upper limit on a signal `name` that may change by `most` a sample."""
    text = f"change of {name} in a sample"
    return f"{text} >= {-most:.3g}", f"{text} <= {most:.3g}"


def _two_sided(
    limits: Polytope, names: tuple[str, ...], origin: Array, scale: Array, error: Array
) -> tuple[Array, list[tuple[_Side, _Side]]]:
    """Return rows with a lower and an upper side, the axes first. Opposite facets share a row."""
    lower, upper = ((corner - origin) / scale for corner in limits.bounding_box())
    lower, upper = lower - _BEYOND_THE_BOX, upper + _BEYOND_THE_BOX
    rounding = SCALING_ROUNDING * (np.abs(limits.h) + np.abs(limits.H) @ (np.abs(origin) + scale))
    room = limits.h - limits.H @ origin - np.abs(limits.H) @ error - rounding
    found: dict[tuple[float, ...], list[_Side]] = {}

    def sides_of(row: Array, name: str) -> list[_Side]:
        least, most = np.sort([row * lower, row * upper], axis=0).sum(axis=1)
        return found.setdefault(tuple(row + 0.0), [_Side(least, name), _Side(most, name)])

    facets = limits.H * scale
    for axis, row in enumerate(np.eye(len(scale))):
        sides_of(row, names[int((np.abs(facets[:, axis]) / np.abs(facets).sum(axis=1)).argmax())])
    for facet, side, name in zip(facets, room, names, strict=True):
        lead = facet[np.abs(facet).argmax()]
        sides, limit = sides_of(facet / lead, name), _Side(side / lead, name)
        if lead > 0:
            sides[1] = min(sides[1], limit)
        else:
            sides[0] = max(sides[0], limit)
    return np.array(list(found)), [(low, high) for low, high in found.values()]
