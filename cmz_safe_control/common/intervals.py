"""Interval arithmetic on many boxes at once, to see where an expression is defined.

An end that is not finite says that the result may be undefined. Ends are not rounded outwards, so
that the root of a state whose limit is zero counts as defined: no guarantee rests on them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Interval:
    """All values from `lower` to `upper`, entry by entry."""

    lower: Any
    upper: Any

    @classmethod
    def around(cls, *values: Any) -> "Interval":
        """Return the least interval that holds the values. It is NaN unless all are finite."""
        stacked = np.array(np.broadcast_arrays(*values), dtype=float)
        stacked = np.where(np.isfinite(stacked), stacked, np.nan)
        return cls(stacked.min(axis=0), stacked.max(axis=0))

    def __neg__(self) -> "Interval":
        return Interval(-self.upper, -self.lower)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval.around(self.lower + other.lower, self.upper + other.upper)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        if other is self:
            return self ** Interval.around(2.0)
        ends = other.lower, other.upper
        return Interval.around(*(a * b for a in (self.lower, self.upper) for b in ends))

    def __truediv__(self, other: "Interval") -> "Interval":
        return self * other ** Interval.around(-1.0)

    def __pow__(self, other: "Interval") -> "Interval":
        if np.ndim(other.lower):
            return (self.log() * other).exp()
        nearest_zero = np.clip(0.0, self.lower, self.upper)
        powers = (end**other.lower + 0 * end for end in (self.lower, self.upper, nearest_zero))
        return Interval.around(*powers)

    def abs(self) -> "Interval":
        nearest_zero = np.clip(0.0, self.lower, self.upper)
        return Interval.around(*map(np.abs, (self.lower, self.upper, nearest_zero)))

    def sqrt(self) -> "Interval":
        return self._monotone(np.sqrt)

    def exp(self) -> "Interval":
        return self._monotone(np.exp)

    def log(self) -> "Interval":
        return self._monotone(np.log)

    def tanh(self) -> "Interval":
        return self._monotone(np.tanh)

    def cos(self) -> "Interval":
        first = np.ceil(self.lower / np.pi) * np.pi  # the first turning point, then the second
        turns = (np.minimum(first + more, self.upper) for more in (0, np.pi))
        return Interval.around(*map(np.cos, (self.lower, self.upper, *turns)))

    def sin(self) -> "Interval":
        return (self - Interval.around(np.pi / 2)).cos()

    def tan(self) -> "Interval":
        return self.sin() / self.cos()

    def _monotone(self, function: Any) -> "Interval":
        return Interval.around(function(self.lower), function(self.upper))
