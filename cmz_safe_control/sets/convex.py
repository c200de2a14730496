"""What every convex set derives from its support function."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array


class ConvexSet(ABC):
    """A closed convex set of vectors. Queries are exact up to the solver's tolerance."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The length of the set's vectors."""

    @abstractmethod
    def support(self, direction: ArrayLike) -> float:
        """Return the largest `direction·x`: -inf if the set is empty, +inf if there is none."""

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

    def __getstate__(self) -> dict[str, object]:
        # A live solver cannot be pickled; it is built again on demand.
        return {name: value for name, value in vars(self).items() if name != "_program"}
