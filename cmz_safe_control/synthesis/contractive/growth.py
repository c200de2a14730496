"""The largest contractive polytope of one gain inside the limits.

Start from the limits, and add the worst one-step pre-image of each facet that is broken, until
none is. The pre-images are cut a little deeper than needed, which ends the search with few facets.
"""

from dataclasses import dataclass

import numpy as np

from ... import capacity
from ...arrays import Array
from ...errors import Cause, NoCertificateError, SolverError
from ...sets.vertices import proposed_vertices
from .exact import INPUT_MARGIN, Design
from .loop import Loop, Shape
from .volume import volume
from .worst_case import worst_cases

_MOST_ROUNDS = 300
_MOST_VERTICES = 30_000
_SMALLEST = 1e-4


@dataclass(frozen=True)
class Aim:
    """Accept contraction `level`; cut at `level - depth`, looking `stride` steps ahead.

    A plant that moves little in one sample would need a facet for each step. The step
    `I + stride·(F - I)` needs few, and a set that it contracts is contracted by F too.
    """

    level: float
    depth: float
    stride: float = 1.0
    most_facets: int = capacity.MAX_FACETS


def admissible(loop: Loop, gain: Array) -> Shape:
    """Return the states inside the limits at which the gain's command is inside its own (inner)."""
    limits = loop.limits()
    rows, room = loop.input_room
    both = np.concatenate([limits.rows, rows @ gain / room[:, None]])
    return Shape(both / (1 - 2 * INPUT_MARGIN), limits.limits + loop.input_names)


def grow(loop: Loop, gain: Array, aim: Aim, to_beat: float = 0.0) -> Design | None:
    """Return a polytope with the aim's contraction, or None if none beats that volume.

    Raises `NoCertificateError` if it needs too many facets; a greater depth needs fewer.
    """
    level = aim.level
    n = len(loop.problem.states)
    start = admissible(loop, gain)
    rows, limits = start.rows, np.array(start.limits, dtype=object)
    settled = np.zeros(
        len(rows), dtype=bool
    )  # a facet that holds goes on holding as the set shrinks
    for _ in range(_MOST_ROUNDS):
        if np.abs(rows).max() > 1 / _SMALLEST or (
            to_beat and volume(rows, 2_000) <= 0.99 * to_beat
        ):
            return None
        try:
            vertices, facets = proposed_vertices(rows)
        except SolverError:
            return None
        if len(vertices) > _MOST_VERTICES or len(facets) > aim.most_facets:
            break
        rows, limits, settled = rows[facets], limits[facets], settled[facets]
        doubted = np.flatnonzero(~settled)
        if not len(doubted):
            return _proved(loop, Shape(rows, tuple(limits)), gain, aim)
        cases = worst_cases(loop, rows[doubted], vertices, gain, floor=level, enough=level)
        settled[doubted] = cases.bounds <= level
        broken = cases.values > level
        parents = doubted[cases.facets[broken]]
        normals = rows[parents]
        transition, effect, drift = loop.linear(cases.models[broken])
        push = loop.model_set.push(normals[:, :n]) + (normals * drift).sum(axis=1)
        room = 1 - aim.stride * (1 - level + aim.depth + push)
        if (room <= 0).any():
            return None
        change = (normals[:, None, :] @ (transition + effect @ gain))[:, 0] - normals
        rows = np.concatenate([rows, (normals + aim.stride * change) / room[:, None]])
        limits = np.concatenate([limits, limits[parents]])
        settled = np.concatenate([settled, np.zeros(len(parents), dtype=bool)])
    raise NoCertificateError("the invariant set needs too many facets", Cause.SIZE)


def _proved(loop: Loop, shape: Shape, gain: Array, aim: Aim) -> Design:
    """Work out the contraction from proved vertices, and round one near the level up to it.

    A contraction may never rise, so claiming the last sliver would cost size at each regrowth.
    """
    near = aim.level - 2 * aim.depth
    bound = worst_cases(loop, shape.rows, shape.vertices, gain).bound
    return Design(loop, shape, gain, max(bound, aim.level) if bound > near else bound)
