"""Short edges that border free space, and how far a swept set stays from them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from ....arrays import Array
from ....model.grid import Places

LONGEST = 0.1  # metres; the test in fixed directions is cautious by a twentieth of this
_SINGLE = 2e-6  # of a distance: well over all the rounding of a test in single precision


class Edges(NamedTuple):
    """Two rows of ends, which `shift + turn · ends` takes into the pivot's frame.

    The truth is within `place_error + yaw_error · distance` of each, plus `speed` times the time
    that a stop takes. None is longer than `longest`.
    """

    name: str
    ends: Places
    shift: complex
    turn: complex
    place_error: float
    yaw_error: float
    speed: float = 0.0
    longest: float = LONGEST


class Nearby(NamedTuple):
    """Some edges in the pivot's frame. `along` has how far each lies along each normal, at least.

    It has a row for each normal, in single precision, which is twice as fast. `errors` covers that.
    """

    along: Array
    errors: Array
    speed: Array | float
    parts: Sequence[tuple[str, Places]] = ()  # each source's name, and its ends

    @classmethod
    def of(
        cls, sources: Sequence[Edges], normals: Places, support: Array, seconds: float
    ) -> "Nearby | None":
        """Return the edges that may touch a swept set, or None if there are none.

        Args:
            sources: The edges of each polygon, grid and scan.
            normals: The unit directions of the body's support.
            support: The swept set's reach along them, in metres.
            seconds: How long the stop takes, during which obstacles may move.
        """
        ahead, back, left, right = map(max, support[:, :4].T.tolist())
        middle, half = (
            complex(ahead - back, left - right) / 2,
            complex(ahead + back, left + right) / 2,
        )
        parts, errors, speeds = [], [], []
        for source in sources:
            spare = source.place_error + source.speed * seconds + source.longest
            spare += source.yaw_error * (abs(middle) + abs(half) + spare) / (1 - source.yaw_error)
            starts = source.ends[0] * source.turn + (source.shift - middle)
            is_near = np.maximum(abs(starts.real) - half.real, abs(starts.imag) - half.imag) < spare
            if len(near := is_near.nonzero()[0]):
                ends = source.ends.take(near, axis=1) * source.turn + source.shift
                parts.append((source.name, ends))
                furthest = np.maximum(*abs(ends))
                errors.append(source.place_error + (source.yaw_error + _SINGLE) * furthest)
                speeds.append(source.speed)
        if not parts:
            return None
        ends = np.concatenate([own for _, own in parts], axis=1).astype(np.complex64)
        directions = normals.astype(np.complex64).view(np.float32).reshape(-1, 2)
        first, second = (directions @ own.view(np.float32).reshape(-1, 2).T for own in ends)
        speed = np.repeat(speeds, list(map(len, errors))) if seconds else 0.0
        return cls(np.minimum(first, second, out=first), np.concatenate(errors), speed, parts)

    def distances(self, support: Array) -> Array:
        """Return a lower bound on the metres from each edge to the swept set with this `support`.

        It is negative for an edge inside the set.
        """
        pieces = support.astype(np.float32)[:, :, None]
        found = np.maximum.reduce(self.along - pieces[0])
        for piece in pieces[1:]:
            np.minimum(found, np.maximum.reduce(self.along - piece), out=found)
        return np.asarray(found)

    def gaps(self, support: Array, seconds: float) -> Array:
        """Return the `distances` to a `support`, less each edge's error and motion in `seconds`."""
        gaps = self.distances(support) - self.errors
        return gaps - seconds * self.speed if seconds else gaps

    def source_of(self, edge: int) -> tuple[str, complex]:
        """Return the name of an edge's source, and where the edge starts."""
        for name, ends in self.parts:
            if edge < ends.shape[1]:
                return name, ends.item(0, edge)
            edge -= ends.shape[1]
        raise IndexError(edge)

    def only(self, chosen: Any) -> "Nearby":
        """Return the edges in the mask `chosen`, without their sources."""
        speed = self.speed[chosen] if isinstance(self.speed, np.ndarray) else 0.0
        return Nearby(self.along.compress(chosen, axis=1), self.errors[chosen], speed)


def short_edges(lines: Any, place: complex, reach: float) -> Places:
    """Cut shapely `lines` into short pieces, and return the ends of those near a place.

    Args:
        lines: Any line geometry, in metres.
        place: The centre of the square that is kept.
        reach: Half the side of that square.
    """
    x, y = place.real, place.imag
    parts = shapely.get_parts(
        shapely.clip_by_rect(lines, x - reach, y - reach, x + reach, y + reach)
    )
    points, owners = shapely.get_coordinates(shapely.segmentize(parts, LONGEST), return_index=True)
    corners = points @ [1, 1j]
    return np.array([corners[:-1], corners[1:]])[:, owners[:-1] == owners[1:]]
