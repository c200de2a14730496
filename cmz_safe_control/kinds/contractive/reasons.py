"""Which state limit is the reason that a command was changed. This only explains."""

import numpy as np

from ...arrays import Array
from .certificate import Certificate

# Steps ahead at which the limits are looked at: each of the first, and then ever fewer.
_AHEAD = np.unique(np.geomspace(1, 4096, 48).astype(int)) - 1


class Reasons:
    """Many facets descend from an input limit, as the gain must be able to stop in time.

    Such a facet is about the state limit that the stop is for. This finds that one by following
    the central model under the gain.
    """

    def __init__(self, certificate: Certificate) -> None:
        design = certificate.design()
        loop = design.loop
        transition, effect, _ = loop.linear(loop.model_set.centre)
        closed = transition + effect @ design.gain
        powers = np.array([np.linalg.matrix_power(closed, int(steps)) for steps in _AHEAD])
        ahead = (loop.state_rows @ powers).reshape(-1, len(closed))  # (steps × limits) × z
        self.state_names = loop.state_names
        self._origin, self._trim = certificate.operating_state, certificate.operating_input
        self._now = loop.state_rows / loop.scale
        self._by_state = ahead @ transition / loop.scale
        self._by_command = ahead @ effect / loop.model_set.frame.input_scale

    def against(self, z: Array, wish: Array, allowed: Array) -> str:
        """Of the limits that the wish brings nearer, return the one with the least room left."""
        values = self._by_state @ (z - self._origin) + self._by_command @ (allowed - self._trim)
        values[self._by_command @ (wish - allowed) <= 0] = -np.inf
        return self.state_names[int(values.argmax()) % len(self.state_names)]

    def nearest(self, z: Array) -> str:
        """Return the limit that a state is nearest to, or furthest past."""
        return self.state_names[int((self._now @ (z - self._origin)).argmax())]
