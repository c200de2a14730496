"""How much room each facet of a certificate leaves for a command, with no LP in the loop.

Write a command as `trim + K d + c`, where d is the state's deviation and c the change from the
gain's own command. With each facet scaled to lie at 1, its next value is, for every model and
disturbance, at most

    at_rest + min(middle·d + radius·|d|, gauge(d)·rise) + effect·c + doubt·|c|.

`at_rest` bounds the step from d = 0. The first term of the minimum bounds each entry of d by its
own range over Θ. The second is the certificate: the worst next value is convex in d, and is at most
the contraction on the set's edge, so it lies below the straight line from d = 0 to there. The last
two terms bound c entry by entry. Everything is in the user's units, and every bound is outer.
"""

import numpy as np

from ...arrays import Array
from ...errors import InvalidCertificateError
from .certificate import Certificate
from .check import check_form
from .exact import Design

_MARGIN = 1e-9  # of the set, kept free for the rounding of these sums
_ULPS = 4 * float(np.finfo(float).eps)  # by which a command far from zero may be rounded
_ON_THE_EDGE = 1 + 1e-12  # the set's own corners, rounded, count as inside; the margin covers it


class FacetBounds:
    """The terms above. `effect` and `doubt` are facets × inputs."""

    def __init__(self, certificate: Certificate) -> None:
        check_form(certificate)
        design, contraction = certificate.design(), certificate.contraction
        loop, rows = design.loop, design.shape.rows
        input_scale = loop.model_set.scaling.input_scale
        of_state, of_change, of_constant = _ranges(design)

        self._origin, self._trim = certificate.operating_state, certificate.operating_input
        self._gain, self._faces = certificate.gain, rows / loop.scale
        self._middle, self._radius = (np.ascontiguousarray(x / loop.scale) for x in of_state)
        self.effect, self.doubt = (x / input_scale for x in of_change)
        noise = loop.model_set.push(rows[:, : len(loop.problem.states)])
        at_rest = np.minimum(np.add(*of_constant)[:, 0] + noise, contraction)

        # The margin takes at most half of what the contraction leaves, and the rise stops short of
        # the rest, so the gain's own command leaves every facet some room even after rounding.
        rounding = _ULPS * (np.abs(self.effect) + self.doubt) @ np.abs(self._trim)
        margin = np.minimum(_MARGIN + rounding, (1 - contraction) / 2)
        self._room_at_rest = 1 - margin - at_rest
        self._rise = np.minimum(contraction - at_rest, np.nextafter(self._room_at_rest, 0))
        terms = (self._middle, self._radius, self.effect, self.doubt, self._rise)
        if not all(np.isfinite(term).all() for term in terms):
            raise InvalidCertificateError("the model set is too wide to bound a command's effect")

    def at(self, state: Array) -> tuple[Array, Array | None, int]:
        """Return the gain's command, the room that it leaves, and the nearest facet.

        The room is positive at every facet. It is None when the state is outside the set.
        """
        deviation = state - self._origin
        own = self._gain.dot(deviation) + self._trim
        values = self._faces.dot(deviation)
        nearest = int(values.argmax())
        gauge = values.item(nearest)
        if not gauge <= _ON_THE_EDGE:
            return own, None, nearest
        by_entries = self._middle.dot(deviation) + self._radius.dot(np.abs(deviation))
        by_certificate = self._rise if gauge > 1 else gauge * self._rise
        return own, self._room_at_rest - np.minimum(by_entries, by_certificate), nearest

    def used(self, change: Array) -> Array:
        """Return `effect·change + doubt·|change|`: the most that a change adds at each facet."""
        return self.effect.dot(change) + self.doubt.dot(np.abs(change))


def _ranges(design: Design) -> tuple[tuple[Array, Array], ...]:
    """Return how each scaled entry of d, of c, and the constant 1 move each facet in one step.

    Each of the three is the middle and the radius of a range over Θ, as facets × entries.
    """
    loop, rows = design.loop, design.shape.rows
    measured, (inputs, size) = len(loop.problem.states), design.gain.shape
    entries = size + inputs + 1
    # [d; c; 1] gives [s; v; 1] with v = K d + c, and that gives θ's argument and what is in flight.
    with_gain = np.eye(entries)
    with_gain[size : size + inputs, :size] = design.gain
    regressor, in_flight = (matrix @ with_gain for matrix in loop.maps)

    # One LP each way for every pair of a facet and an entry.
    normals = np.repeat(rows[:, :measured], entries, axis=0)
    columns = np.tile(regressor.T, (len(rows), 1))
    highest = loop.model_set.support(normals, columns)[0].reshape(len(rows), entries)
    lowest = -loop.model_set.support(-normals, columns)[0].reshape(len(rows), entries)
    middle = (highest + lowest) / 2 + rows[:, measured:] @ in_flight
    radius = (highest - lowest) / 2
    ends = [size, size + inputs]
    return tuple(zip(np.hsplit(middle, ends), np.hsplit(radius, ends), strict=True))
