"""The largest contractive polytope of one gain inside the limits.

Start from the limits, and add the worst one-step pre-image of each facet that is broken, until
none is. The pre-images are cut a little deeper than needed, which ends the search with few facets.
Only `_proved` gives a guarantee; the rest proposes a shape.
"""

import numpy as np

from ...arrays import Array
from ...errors import Cause, NoCertificateError, SolverError
from ...sets.vertices import proposed_vertices
from .aims import Aim
from .exact import INPUT_MARGIN, Design
from .loop import Loop, Shape
from .volume import volume
from .worst_case import worst_cases

_MOST_ROUNDS = 300  # each adds a facet or more, and few sets lose half of them again
_MOST_VERTICES = 30_000  # well inside what the check takes
_SMALLEST = 1e-4  # of the limits: a set this narrow is shrinking to nothing
_ROUGH_RAYS, _ROUGH_ERROR = 2_000, 0.01  # a volume that is quick enough for every round


def admissible(loop: Loop, gain: Array) -> Shape:
    """Return the states inside the limits at which the gain's command is inside its own (inner)."""
    limits = loop.search_limits
    rows, room = loop.input_room
    both = np.concatenate([limits.rows, rows @ gain / room[:, None]])
    return Shape(both / (1 - 2 * INPUT_MARGIN), limits.limits + loop.input_names)


def grow(loop: Loop, gain: Array, aim: Aim, to_beat: float = 0.0) -> Design | None:
    """Return a polytope with the aim's contraction, or None if none beats that volume.

    Raises `NoCertificateError` if it needs too many facets; a greater depth needs fewer.
    """
    start = admissible(loop, gain)
    rows, limits = start.rows, np.array(start.limits, dtype=object)
    holds = np.zeros(len(rows), dtype=bool)  # such a facet goes on holding as the set shrinks
    for _ in range(_MOST_ROUNDS):
        if _is_too_small(rows, to_beat):
            return None
        try:
            vertices, facets = proposed_vertices(rows)
        except SolverError:
            return None
        if len(vertices) > _MOST_VERTICES or len(facets) > aim.most_facets:
            break
        rows, limits, holds = rows[facets], limits[facets], holds[facets]
        unproved = np.flatnonzero(~holds)
        if not len(unproved):
            return _proved(loop, Shape(rows, tuple(limits)), gain, aim)
        cases = worst_cases(loop, rows[unproved], vertices, gain, floor=aim.level, enough=aim.level)
        holds[unproved] = cases.bounds <= aim.level
        is_broken = cases.values > aim.level
        broken = unproved[cases.facets[is_broken]]
        cuts = _pre_images(loop, gain, aim, rows[broken], cases.models[is_broken])
        if cuts is None:
            return None
        rows = np.concatenate([rows, cuts])
        limits = np.concatenate([limits, limits[broken]])
        holds = np.concatenate([holds, np.zeros(len(cuts), dtype=bool)])
    raise NoCertificateError("the invariant set needs too many facets", Cause.SIZE)


def _is_too_small(rows: Array, to_beat: float) -> bool:
    if np.abs(rows).max() > 1 / _SMALLEST:
        return True
    return to_beat > 0 and volume(rows, _ROUGH_RAYS) <= (1 - _ROUGH_ERROR) * to_beat


def _pre_images(loop: Loop, gain: Array, aim: Aim, facets: Array, models: Array) -> Array | None:
    """Return the constraints under which each model stays inside its facet; None if 0 fails one.

    With `Φ = F + G K`, that is `facet·(I + stride·(Φ - I))·s ≤ cut_level - stride·noise`.
    """
    transition, effect, drift = loop.linear(models)
    noise = loop.model_set.push(facets[:, : len(loop.problem.states)]) + (facets * drift).sum(
        axis=1
    )
    room = aim.cut_level - aim.stride * noise
    if (room <= 0).any():
        return None
    change = (facets[:, None, :] @ (transition + effect @ gain))[:, 0] - facets
    return (facets + aim.stride * change) / room[:, None]


def _proved(loop: Loop, shape: Shape, gain: Array, aim: Aim) -> Design:
    """Work out the contraction from proved vertices, and round one near the level up to it.

    A contraction may never rise, so guaranteeing the last sliver would cost size at each regrowth.
    """
    near = aim.level - 2 * aim.depth
    bound = worst_cases(loop, shape.rows, shape.vertices, gain).bound
    return Design(loop, shape, gain, max(bound, aim.level) if bound > near else bound)
