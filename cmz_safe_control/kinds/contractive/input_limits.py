"""A contractive certificate's input limits, as its filter needs them."""

import numpy as np

from ...arrays import Array
from ...sets.projection import nearest_point
from .certificate import Certificate

_MARGIN = 1e-9  # of the limits; a projection may miss a constraint by its rounding
_FARTHEST = 1e3  # half-widths; from further out a projection loses that precision
_HUGE = 1e100  # its square is still finite


class InputLimits:
    """`rows·u ≤ sides`, with no rows if the inputs are unlimited. `units` measures distance."""

    def __init__(self, certificate: Certificate) -> None:
        limits, inputs = certificate.problem.input_limits, len(certificate.operating_input)
        self._trim = certificate.operating_input
        self.names = certificate.design().loop.input_names
        self.rows: Array = np.zeros((0, inputs)) if limits is None else limits.H
        self.sides: Array = np.zeros(0) if limits is None else limits.h
        self.units = (
            np.ones(inputs) if limits is None else certificate.model_set.scaling.input_scale
        )
        self.margins = _MARGIN * np.abs(self.rows) @ self.units
        self._ends = (-self.end(-1.0)[0], self.end(1.0)[0]) if inputs == 1 else None

    def allow(self, command: Array) -> bool:
        """Say whether a command is inside the limits, with no tolerance."""
        return bool((self.rows @ command <= self.sides).all())

    def room_around(self, command: Array) -> Array:
        """Return how far each limit lets a change go from a command inside the limits (inner)."""
        return np.maximum(self.sides - self.rows @ command - self.margins, 0.0)

    def nearest(self, command: Array) -> Array:
        """Return the nearest finite command inside the limits; the trim if none is found."""
        if self._ends is not None and abs(value := command.item()) < _HUGE:
            return np.array([min(max(value, self._ends[0]), self._ends[1])])
        command = np.nan_to_num(command).clip(-_HUGE, _HUGE)
        if self.allow(command):
            return command
        change = (command - self._trim) / self.units
        change /= max(np.abs(change).max() / _FARTHEST, 1.0)
        scaled = nearest_point(self.rows * self.units, self.room_around(self._trim), change)
        nearest = self._trim if scaled is None else self._trim + scaled * self.units
        return nearest.copy() if self.allow(nearest) else self._trim.copy()

    def end(self, sign: float) -> tuple[float, str]:
        """Return the most that `sign·u` may be for a lone input u, and that limit's name."""
        end, name = np.inf, ""
        for weight, side, label in zip(sign * self.rows[:, 0], self.sides, self.names, strict=True):
            if weight > 0 and side / weight < end:
                end, name = side / weight, label
                end = end if weight * end <= side else np.nextafter(end, -np.inf)
        return float(end), name
