"""Keep-out zones: convex sets of states that a tube must never enter."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import capacity
from ..arrays import Array, Indices, checked_array
from ..common.entries import suggestion
from ..errors import InputError
from ..sets.outline import shadow
from ..sets.polytope import Polytope


def zone_name(index: int) -> str:
    """Return how messages and answers name a zone: as its key in the problem file."""
    return f"keep_out[{index}]"


def as_zones(given: Any, states: Sequence[str]) -> tuple[Polytope, ...]:
    """Return checked zones, from polytopes or from boxes such as `{"x": (1, 2)}`."""
    if not isinstance(given, list | tuple):
        raise InputError("keep_out must be a list of zones")
    zones, faces = [], 0
    for index, each in enumerate(given):
        key = zone_name(index)
        zone = box_zone(each, states, key) if isinstance(each, Mapping) else each
        if not (isinstance(zone, Polytope) and zone.dimension == len(states) and len(zone.h)):
            raise InputError(f"{key} must map states to ranges, or be a Polytope on all the states")
        if (faces := faces + len(zone.h)) > capacity.MAX_ZONE_FACES:
            raise InputError(
                f"keep_out has more than {capacity.MAX_ZONE_FACES:,} faces in all (the limit); "
                "merge zones that are close together"
            )
        if not np.abs(zone.H).any(axis=1).all():
            raise InputError(f"{key}.H has a row of zeros; remove it")
        if zone.is_empty():
            raise InputError(f"{key} holds no state at all; a zone is H x <= h, so check its signs")
        zones.append(zone)
    return tuple(zones)


def box_zone(ranges: Mapping[str, Any], states: Sequence[str], key: str) -> Polytope:
    """Return the zone in which each named state is within its range, whatever the others are."""
    if not ranges:
        raise InputError(f"{key} is empty; give a range, such as {{{states[0]}: [1, 2]}}")
    for name in ranges:
        if name not in states:
            raise InputError(
                f"{key} names {name!r:.60}{suggestion(str(name), states)}, but the states are "
                f"{', '.join(states)}"
            )
    rows, sides = [], []
    for axis, name in zip(np.eye(len(states)), states, strict=True):
        if name in ranges:
            low, high = checked_array(ranges[name], f"{key}.{name}", (2,))
            if low > high:
                raise InputError(f"{key}.{name} must be [lower, upper], not [{low:g}, {high:g}]")
            rows += [axis, 0.0 - axis]
            sides += [high, 0.0 - low]
    return Polytope(np.array(rows), np.array(sides))


def ranges_of(zone: Polytope, states: Sequence[str]) -> dict[str, list[float]]:
    """Return the ranges from which `box_zone` makes exactly this zone, or else nothing."""
    used = involved_states([zone])
    axes = np.eye(len(states))[used]
    if not np.array_equal(zone.H, np.stack([axes, -axes], axis=1).reshape(-1, len(states))):
        return {}
    ends = zip(used, zone.h[1::2].tolist(), zone.h[::2].tolist(), strict=True)
    return {states[state]: [0.0 - low, high] for state, low, high in ends}


def involved_states(zones: Sequence[Polytope]) -> Indices:
    """Return the states on which any of the zones depends."""
    return np.flatnonzero(np.vstack([zone.H for zone in zones]).any(axis=0))


def zone_at(zones: Sequence[Polytope], state: Array, error: Array) -> str:
    """Name a zone that a state within this error of the given one may be inside, if any (outer)."""
    for index, zone in enumerate(zones):
        if (zone.H @ state - np.abs(zone.H) @ error < zone.h).all():
            return zone_name(index)
    return ""


def zone_outlines(
    zones: Sequence[Polytope], limits: Polytope, axes: tuple[int, ...]
) -> dict[int, Array]:
    """Return the corners of each zone's part of the limits, projected on one or two states.

    A zone is left out if the projection would mislead: a pillar is no band across a side view.
    """
    outlines = {}
    for index, zone in enumerate(zones):
        used, part = set(involved_states([zone]).tolist()), zone.intersect(limits)
        if len(used & set(axes)) < min(len(used), 2) or part.is_empty():
            continue
        if len(axes) == 1:
            outlines[index] = np.array(part.bounding_box())[:, axes]
        else:
            outlines[index] = _projected(part, np.eye(part.dimension)[list(axes)])
    return outlines


def _projected(part: Polytope, axes: Array) -> Array:
    return shadow(lambda direction: axes @ part.maximiser(direction @ axes))
