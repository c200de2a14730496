"""Affine arithmetic: quantities that are nearly linear in some factors between -1 and 1.

Every operation encloses its exact result, rounding included (outer). Where that result may not be
finite or real, the radius is not finite. The mathematical library is taken to be good to a few
units in the last place.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array

_ROUNDING = 64 * float(np.finfo(float).eps)  # covers a sum of up to 50 terms
_TAYLOR_ORDER, _TAYLOR_NORM = 12, 0.5
_MOST_SQUARINGS = 40


@dataclass(frozen=True, eq=False)
class Affine:
    """`center + Σ ζᵢ slopes[i] ± radius`, entry by entry. The arrays may hold many at once."""

    center: Array
    slopes: Array
    radius: Array

    def constant(self, value: Any) -> "Affine":
        """Return an exact value in this one's shape."""
        zero = np.zeros_like(self.center)
        return Affine(zero + value, np.zeros_like(self.slopes), zero)

    @cached_property
    def spread(self) -> Array:
        """The most by which a value differs from the centre."""
        return np.asarray(np.abs(self.slopes).sum(axis=0) + self.radius) * (1 + _ROUNDING)

    @cached_property
    def size(self) -> Array:
        """The largest absolute value."""
        return np.asarray(np.abs(self.center) + self.spread)

    def __neg__(self) -> "Affine":
        return Affine(-self.center, -self.slopes, self.radius)

    def __add__(self, other: "Affine") -> "Affine":
        radius = self.radius + other.radius + _ROUNDING * (self.size + other.size)
        return Affine(self.center + other.center, self.slopes + other.slopes, radius)

    def __sub__(self, other: "Affine") -> "Affine":
        return self + -other

    def __mul__(self, other: "Affine") -> "Affine":
        return self._product(other, np.multiply)

    def __matmul__(self, other: "Affine") -> "Affine":
        return self._product(other, np.matmul)

    def __truediv__(self, other: "Affine") -> "Affine":
        return self * other.power(-1.0)

    def __pow__(self, other: "Affine") -> "Affine":
        if not other.spread.any() and not np.ptp(other.center):
            return self.power(other.center.item(0))
        return (self.log() * other).exp()

    def scaled(self, factor: Any) -> "Affine":
        """Return the product with exact numbers."""
        radius = (self.radius + _ROUNDING * self.size) * np.abs(factor)
        return Affine(self.center * factor, self.slopes * factor, radius)

    def power(self, exponent: float) -> "Affine":
        """Return a fixed power. Only a whole one may have a negative base."""
        if exponent in (0, 1):
            return self if exponent else self.constant(1.0) + self.scaled(0.0)
        low, high = np.abs(self.center) - self.spread, self.size
        if exponent.is_integer():
            low = low.clip(0)
        else:
            low = np.where(self.center > self.spread, low, np.nan)
        steepest = np.maximum(low ** (exponent - 2), high ** (exponent - 2))
        slope = exponent * self.center ** (exponent - 1)
        return self._taylor(self.center**exponent, slope, abs(exponent * (exponent - 1)) * steepest)

    def sqrt(self) -> "Affine":
        return self.power(0.5)

    def exp(self) -> "Affine":
        value = np.exp(self.center)
        return self._taylor(value, value, np.exp(self.center + self.spread))

    def log(self) -> "Affine":
        low = (self.center - self.spread).clip(0)
        return self._taylor(np.log(self.center), 1 / self.center, low**-2.0)

    def sin(self) -> "Affine":
        return self._taylor(np.sin(self.center), np.cos(self.center), 1.0)

    def cos(self) -> "Affine":
        return self._taylor(np.cos(self.center), -np.sin(self.center), 1.0)

    def tan(self) -> "Affine":
        return self.sin() / self.cos()

    def tanh(self) -> "Affine":
        value = np.tanh(self.center)
        return self._taylor(value, 1 - value**2, 0.77)

    def abs(self) -> "Affine":
        signed = self.scaled(np.where(self.center < 0, -1.0, 1.0))
        folded = 2 * (signed.spread - signed.center).clip(0) * (1 + _ROUNDING)
        return Affine(signed.center, signed.slopes, signed.radius + folded)

    def expm(self) -> "Affine":
        """Return the exponential of each matrix, by a Taylor series with scaling and squaring."""
        norms = self.size.sum(axis=-1).max(axis=-1)
        largest = norms[norms < _TAYLOR_NORM * 2**_MOST_SQUARINGS].max(initial=_TAYLOR_NORM)
        squarings = math.ceil(math.log2(largest / _TAYLOR_NORM))
        small, norms = self.scaled(2.0**-squarings), norms * 2.0**-squarings * (1 + 4 * _ROUNDING)
        result = identity = self.constant(np.eye(self.center.shape[-1]))
        for order in range(_TAYLOR_ORDER, 0, -1):
            result = identity + (small @ result).scaled(1 / order)
        # The rest of the series is zero wherever no chain of entries leads.
        chains = np.linalg.matrix_power(identity.center + (small.size > 0), len(identity.center.T))
        rest = norms ** (_TAYLOR_ORDER + 1) / math.factorial(_TAYLOR_ORDER + 1) * np.exp(norms)
        result = Affine(
            result.center, result.slopes, result.radius + rest[:, None, None] * (chains > 0)
        )
        for _ in range(squarings):
            result = result @ result
        return result

    def _product(self, other: "Affine", times: Callable[[Array, Array], Array]) -> "Affine":
        mine, theirs = (one.radius + _ROUNDING * one.size for one in (self, other))
        radius = times(np.abs(self.center), theirs) + times(mine, np.abs(other.center))
        radius += times(self.spread, other.spread)
        slopes = times(self.slopes, other.center) + times(self.center, other.slopes)
        return Affine(times(self.center, other.center), slopes, radius * (1 + _ROUNDING))

    def _taylor(self, value: Array, slope: Array, curvature: Any) -> "Affine":
        """Take a function's value and slope at the centre, and a bound of its second derivative."""
        radius = np.abs(slope) * self.radius + curvature * self.spread**2 / 2
        rounding = _ROUNDING * (np.abs(value) + np.abs(slope) * self.size)
        return Affine(value, slope * self.slopes, radius * (1 + 1e-6) + rounding)
