"""Matrix zonotopes and constrained matrix zonotopes: reshaped vector sets."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, checked_array
from ..errors import InputError
from .zonotope import ConstrainedZonotope


class ConstrainedMatrixZonotope:
    """The set `{center + Σ ζᵢ generators[i] : ‖ζ‖∞ ≤ 1, constraint_matrix·ζ = constraint_vector}`.

    The paper's matrix-shaped constraints are flattened, which makes its zero padding needless.
    `vectorised` is the same set with each matrix read row by row. Every operation is exact.

    Args:
        generators: s matrices, each of the centre's shape.
        center: A matrix.
        constraint_matrix: A dense or sparse matrix with s columns, or None for no constraints.
        constraint_vector: One value for each row of that matrix.

    Raises:
        InputError: An array is not finite, or the sizes do not fit. Every method raises it
            likewise.
    """

    def __init__(
        self,
        generators: ArrayLike,
        center: ArrayLike,
        constraint_matrix: Any = None,
        constraint_vector: ArrayLike | None = None,
    ) -> None:
        self.center = checked_array(center, "center", (None, None))
        self.shape = self.center.shape
        stacked = generators if np.size(generators) else np.zeros((0, *self.shape))
        self.generators = checked_array(stacked, "generators", (None, *self.shape))
        self.vectorised = ConstrainedZonotope(
            self.generators.reshape(-1, self.center.size).T,
            self.center.ravel(),
            constraint_matrix,
            constraint_vector,
        )

    @staticmethod
    def from_interval(center: ArrayLike, radius: ArrayLike) -> "MatrixZonotope":
        """Return `{X : |X - center| ≤ radius}`, where `radius` is a number or a matrix."""
        middle = checked_array(center, "center", (None, None))
        given = radius if np.ndim(radius) else np.full(middle.shape, radius)
        reach = checked_array(given, "radius", middle.shape).ravel()
        if (reach < 0).any():
            raise InputError("a radius must not be negative")
        return MatrixZonotope(np.diag(reach)[reach > 0].reshape(-1, *middle.shape), middle)

    @staticmethod
    def from_vectorised(
        vectors: ConstrainedZonotope, shape: tuple[int, ...]
    ) -> "ConstrainedMatrixZonotope":
        """Return the matrices of a `shape` whose rows, end to end, are the points of `vectors`."""
        return ConstrainedMatrixZonotope(
            vectors.generators.T.reshape(-1, *shape),
            vectors.center.reshape(shape),
            vectors.constraint_matrix,
            vectors.constraint_vector,
        )

    def support(self, direction: ArrayLike) -> float:
        """Return the largest `Σ direction ∘ X`, or -inf if the set is empty."""
        return self.vectorised.support(checked_array(direction, "direction", self.shape).ravel())

    def contains(self, matrix: ArrayLike, tol: float = 1e-9) -> bool:
        """Say whether `matrix` is inside, to `tol` times the magnitude of each entry."""
        return self.vectorised.contains(checked_array(matrix, "matrix", self.shape).ravel(), tol)

    def is_empty(self) -> bool:
        """Say whether the constraints leave no matrix."""
        return self.vectorised.is_empty()

    def bounding_box(self) -> tuple[Array, Array]:
        """Return each entry's least and largest value."""
        lower, upper = self.vectorised.bounding_box()
        return lower.reshape(self.shape), upper.reshape(self.shape)

    def times(self, matrix: ArrayLike) -> "ConstrainedMatrixZonotope":
        """Return `{X·matrix}` (Lemma 2)."""
        right = checked_array(matrix, "matrix", (self.shape[1], None))
        return self._with(self.generators @ right, self.center @ right)

    def times_vector(self, vector: ArrayLike) -> ConstrainedZonotope:
        """Return `{X·vector}` (Lemma 2)."""
        return self.times(checked_array(vector, "vector", self.shape[1:])[:, None]).vectorised

    def linear_map(self, matrix: ArrayLike) -> "ConstrainedMatrixZonotope":
        """Return `{matrix·X}`."""
        left = checked_array(matrix, "matrix", (None, self.shape[0]))
        return self._with(left @ self.generators, left @ self.center)

    def subtracted_from(self, matrix: ArrayLike) -> "ConstrainedMatrixZonotope":
        """Return `{matrix - X}`."""
        minuend = checked_array(matrix, "matrix", self.shape)
        return self._with(-self.generators, minuend - self.center)

    def minkowski_sum(self, other: "ConstrainedMatrixZonotope") -> "ConstrainedMatrixZonotope":
        """Return `{X + Y : X in this set, Y in other}`."""
        return self.from_vectorised(self.vectorised.minkowski_sum(self._alike(other)), self.shape)

    def intersect(self, other: "ConstrainedMatrixZonotope") -> "ConstrainedMatrixZonotope":
        """Return `{X : X in this set and in other}` (Lemma 1)."""
        return self.from_vectorised(self.vectorised.intersect(self._alike(other)), self.shape)

    def intersect_inequalities(
        self, right: ArrayLike, bound: ArrayLike
    ) -> "ConstrainedMatrixZonotope":
        """Return the matrices with `X·right ≤ bound`, entry by entry (Lemma 4, corrected).

        The paper shares one slack among all entries, which cuts away matrices that do satisfy the
        inequality. Here each entry that may cut has its own.
        """
        factor = checked_array(right, "right", (self.shape[1], None))
        sides = checked_array(bound, "bound", (self.shape[0], factor.shape[1]))
        rows = np.kron(np.eye(self.shape[0]), factor.T)
        cut = self.vectorised.intersect_halfspaces(rows, sides.ravel())
        return self.from_vectorised(cut, self.shape)

    def plot(self, axes: Any, entries: Any = ((0, 0), (0, 1)), **style: Any) -> Any:
        """Draw the set's projection on two entries, and return matplotlib's patch.

        Args:
            axes: The matplotlib axes to draw on.
            entries: Two pairs of a row and a column.
            style: Arguments for `axes.fill`.
        """
        try:
            first, second = np.ravel_multi_index(np.transpose(entries), self.shape).tolist()
        except (TypeError, ValueError):
            raise InputError(f"entries must be two of (row, column) within {self.shape}") from None
        return self.vectorised.plot(axes, (first, second), **style)

    def _with(self, generators: Array, center: Array) -> "ConstrainedMatrixZonotope":
        vectors = self.vectorised
        return ConstrainedMatrixZonotope(
            generators, center, vectors.constraint_matrix, vectors.constraint_vector
        )

    def _alike(self, other: "ConstrainedMatrixZonotope") -> ConstrainedZonotope:
        if not isinstance(other, ConstrainedMatrixZonotope):
            raise InputError(f"a set of matrices is needed, not a {type(other).__name__}")
        if other.shape != self.shape:
            raise InputError(f"matrix sets of shapes {self.shape} and {other.shape} differ")
        return other.vectorised


class MatrixZonotope(ConstrainedMatrixZonotope):
    """The set `{center + Σ ζᵢ generators[i] : ‖ζ‖∞ ≤ 1}`.

    Args:
        generators: Matrices, each of the centre's shape.
        center: A matrix.

    Raises:
        InputError: An array is not finite, or the sizes do not fit.
    """

    def __init__(self, generators: ArrayLike, center: ArrayLike) -> None:
        super().__init__(generators, center)
