"""How far writing numbers with few digits may have moved them."""

from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ..arrays import Array

_ALL_DIGITS = 15  # from here on, writing a number loses no more than computing it did
_LOOKED_AT = 400  # values of a column; fewer can only make the digits seem fewer


class Digits(NamedTuple):
    """The most decimals, and the most significant digits, of any number in a column."""

    decimals: int
    significant: int

    @classmethod
    def of(cls, numbers: Iterable[str]) -> "Digits":
        """Count them in finite numbers, written as `float` reads them."""
        parts = [Decimal(number).as_tuple() for number in numbers]
        return cls(
            max((-int(part.exponent) for part in parts), default=0),
            max((len(part.digits) for part in parts), default=1),
        )

    def rounding(self, values: Array) -> Array:
        """Return half a unit of each value's last digit (outer).

        A logger keeps either the decimals or the significant digits fixed, and may drop trailing
        zeros. The larger of the two errors covers both.
        """
        if self.significant >= _ALL_DIGITS:
            return np.zeros_like(values)
        size = np.maximum(np.abs(np.nan_to_num(values)), np.finfo(float).tiny)
        last = np.floor(np.log10(size)) + 1 - self.significant
        return 0.5 * 10.0 ** np.maximum(last, -min(max(self.decimals, -20), 300))


def spread_over(count: int) -> slice:
    """Return which of so many values to look at."""
    return slice(None, None, count // _LOOKED_AT + 1)
