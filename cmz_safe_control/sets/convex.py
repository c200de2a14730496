"""What every convex set derives from its support function."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from .outline import shadow


class ConvexSet(ABC):
    """A closed convex set of vectors. Queries are exact up to the solver's tolerance."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The length of the set's vectors."""

    @abstractmethod
    def support(self, direction: ArrayLike) -> float:
        """Return the largest `direction·x`: -inf if the set is empty, +inf if there is none."""

    @abstractmethod
    def maximiser(self, direction: ArrayLike) -> Array:
        """Return a point with the largest `direction·x`, or an empty array if there is none."""

    def is_empty(self) -> bool:
        """Say whether the set has no point."""
        return self.support(np.zeros(self.dimension)) == -np.inf

    def bounding_box(self) -> tuple[Array, Array]:
        """Return the corners of the smallest box around the set; (+inf, -inf) if it is empty."""
        axes = np.eye(self.dimension)
        return (
            np.array([-self.support(-axis) for axis in axes]),
            np.array([self.support(axis) for axis in axes]),
        )

    def plot(self, axes: Any, dimensions: tuple[int, int] = (0, 1), **style: Any) -> Any:
        """Draw the set's projection on two coordinates, and return matplotlib's patch.

        The outline is exact, but for sides under a millionth of it.

        Args:
            axes: The matplotlib axes to draw on.
            dimensions: The two coordinates, counted from 0.
            style: Arguments for `axes.fill`.

        Raises:
            InputError: A coordinate does not exist, or the set is empty or unbounded.
        """
        if len(set(dimensions)) != 2 or not set(dimensions) <= set(range(self.dimension)):
            raise InputError(f"dimensions must be two of 0 to {self.dimension - 1}")
        if not np.isfinite(self.bounding_box()).all():
            raise InputError("an empty or unbounded set cannot be drawn")
        plane = np.eye(self.dimension)[list(dimensions)]
        corners = shadow(lambda direction: plane @ self.maximiser(direction @ plane))
        return axes.fill(*corners.T, **({"alpha": 0.4} | style))[0]

    def _vector(self, given: ArrayLike, name: str) -> Array:
        """Unlike `checked_array`, this is quick, and takes what is not finite."""
        with suppress(TypeError, ValueError):
            if (vector := np.asarray(given, dtype=float)).shape == (self.dimension,):
                return vector
        raise InputError(f"the {name} must be a list of {self.dimension} numbers")

    def _require_same_dimension(self, other: object) -> None:
        if not isinstance(other, ConvexSet):
            raise InputError(f"a set of vectors is needed, not a {type(other).__name__}")
        if other.dimension != self.dimension:
            raise InputError(f"sets of dimensions {self.dimension} and {other.dimension} differ")

    def __getstate__(self) -> dict[str, object]:
        # A live solver cannot be pickled; it is built again on demand.
        return {name: value for name, value in vars(self).items() if name != "_program"}
