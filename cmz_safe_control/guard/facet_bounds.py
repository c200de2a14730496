"""How much room each facet of a certificate leaves for a command, with no LP in the loop."""

import numpy as np

from ..arrays import Array
from ..synthesis.contractive.certificate import Certificate

_MARGIN = 1e-9
_ON_THE_EDGE = 1 + 1e-12


class FacetBounds:
    """Outer bounds of the next state's facet values, for the gain's command plus a change c.

    The gain's own step is bounded twice: by a box around the closed loops, and by the certificate,
    since a convex function lies below its chord from the origin to the set's edge. The change adds
    at most `effect·c + doubt·|c|`. Everything is in the user's units, with each facet at 1.
    """

    def __init__(self, certificate: Certificate) -> None:
        design = certificate.design()
        loop, rows = design.loop, design.shape.rows
        model_set, n = loop.model_set, len(loop.problem.states)
        inputs, size = design.gain.shape
        closing = np.eye(size + inputs + 1)
        closing[size:-1, :size] = design.gain
        regressor, in_flight = (matrix @ closing for matrix in loop.maps)

        normals = np.repeat(rows[:, :n], len(closing), axis=0)
        columns = np.tile(regressor.T, (len(rows), 1))
        above, below = (model_set.support(sign * normals, columns)[0] for sign in (1, -1))
        units = np.concatenate([loop.scale, model_set.frame.input_scale, [1.0]])
        middle = (((above - below) / 2).reshape(len(rows), -1) + rows[:, n:] @ in_flight) / units
        radius = ((above + below) / 2).reshape(len(rows), -1) / units
        at_rest = middle[:, -1] + radius[:, -1] + model_set.push(rows[:, :n])
        at_rest = np.minimum(at_rest, certificate.contraction)

        self.effect, self.doubt = middle[:, size:-1], radius[:, size:-1]
        self._origin, self._trim = certificate.operating_state, certificate.operating_input
        self._gain, self._faces = certificate.gain, rows / loop.scale
        self._middle = np.ascontiguousarray(middle[:, :size])
        self._radius = np.ascontiguousarray(radius[:, :size])
        self._room, self._chord = 1 - _MARGIN - at_rest, certificate.contraction - at_rest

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
        step = self._middle.dot(deviation) + self._radius.dot(np.abs(deviation))
        return own, self._room - np.minimum(step, gauge * self._chord), nearest

    def used(self, change: Array) -> Array:
        """Return the most that a change of the command adds at each facet."""
        return self.effect.dot(change) + self.doubt.dot(np.abs(change))
