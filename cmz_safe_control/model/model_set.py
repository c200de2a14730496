"""Θ, the set of models that fit the prior and the data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..arrays import Array, Indices, checked_array
from ..sets.matrix_zonotope import ConstrainedMatrixZonotope
from ..sets.slabs import SlabSet
from ..sets.zonotope import ConstrainedZonotope, Zonotope, facet_normals
from .scaling import Scaling

_MOST_COUPLED = 54  # unknowns, as with six states and three inputs


@dataclass(frozen=True, eq=False)
class Part:
    """Some rows of θ, laid end to end, whose uncertainty is independent of the other rows'.

    A model explains a step when `|normals·(its error - the noise's centre)| ≤ reach`.
    """

    states: Indices
    normals: Array
    reach: Array
    models: SlabSet

    def support(self, normals: Array, regressors: Array) -> tuple[Array, Array]:
        """Return this part's share of `ModelSet.support` for the `normals` and `regressors`."""
        directions = normals[:, self.states, None] * regressors[:, None, :]
        return self.models.support(directions.reshape(len(normals), -1))

    def support_by_anchors(self, normals: Array, regressors: Array) -> Array:
        """Return this part's share of `ModelSet.quick_support`, for its `normals` and `regressors`.

        A support function is sublinear, so its values at a few anchors bound all others (outer).
        """
        anchors, weights = _conic_anchors(regressors)
        repeated = np.repeat(normals, len(anchors), axis=0)
        values = self.support(repeated, np.tile(anchors, (len(normals), 1)))[0]
        largest = np.maximum(-self.models.lower, self.models.upper).reshape(len(self.states), -1)
        missed = (
            np.abs(normals[:, self.states]) @ largest @ np.abs(regressors - weights @ anchors).T
        )
        return values.reshape(len(normals), -1) @ weights.T + missed


@dataclass(frozen=True, eq=False)
class ModelSet:
    """Θ as a product of parts, in the scaled coordinates of `scaling`.

    `disturbance` is in the user's units. `error_spread` bounds `|A e|` for the estimation error e.
    `noise` is all that θ does not explain in a step of the measured state.
    `losses` counts the times that the cap on its size has made the set larger.
    """

    scaling: Scaling
    disturbance: Zonotope
    error_spread: Array
    noise: Zonotope
    parts: tuple[Part, ...]
    losses: int = 0

    @classmethod
    def from_box(
        cls,
        scaling: Scaling,
        disturbance: Zonotope,
        error_spread: Array,
        lower: Array,
        upper: Array,
    ) -> "ModelSet":
        """Return the models of the prior that lie in a box, split as finely as is exact.

        Where the noise couples too many unknowns, the data are read with its bounding box (outer).

        Args:
            scaling: The coordinates, and the problem with its prior.
            disturbance: The set of w, in the problem's units.
            error_spread: A scaled bound on `|A e|`, for the estimation error e.
            lower: The least value of each entry of the scaled θ.
            upper: The largest value of each.
        """
        noise = total_noise(scaling, disturbance, error_spread)
        generators = noise.generators
        tied = None if scaling.prior_is_box else scaling.prior
        parent = None if tied is None else with_free_trim(scaling, tied, lower, upper)
        parts = []
        for states in (
            _groups(generators, scaling.shape[1]) if parent is None else [np.arange(len(lower))]
        ):
            few = lower[states].size <= _MOST_COUPLED
            normals = facet_normals(generators[states]) if few else np.eye(len(states))
            low, high, none = lower[states].ravel(), upper[states].ravel(), np.zeros(0)
            models = SlabSet(low, high, np.zeros((0, len(low))), none, none, parent)
            reach = np.abs(normals @ generators[states]).sum(axis=1)
            parts.append(Part(states, normals, reach, models))
        return cls(scaling, disturbance, error_spread, noise, tuple(parts))

    def with_models(self, models: list[SlabSet], losses: int = 0) -> "ModelSet":
        """Return this set with other `models` in each part, and so many more `losses`."""
        parts = (replace(part, models=new) for part, new in zip(self.parts, models, strict=True))
        return replace(self, parts=tuple(parts), losses=self.losses + losses)

    def push(self, normals: Array) -> Array:
        """Return the most that the noise moves the scaled state along each of the `normals`.

        y = normal·centre + Σ |normal·generator|    (the paper's y)
        """
        return normals @ self.noise.center + np.abs(normals @ self.noise.generators).sum(axis=1)

    def support(self, normals: Array, regressors: Array) -> tuple[Array, Array]:
        """Bound each `normal·θ·regressor` from above, with proof; also return the worst models.

        Args:
            normals: One direction of the scaled next state in each row.
            regressors: One scaled `[x; u]` for each normal.

        Raises:
            ContradictionError: The set is empty.
        """
        bounds = np.zeros(len(normals))
        worst = np.empty((len(normals), *self.scaling.shape))
        for part in self.parts:
            values, models = part.support(normals, regressors)
            bounds += values
            worst[:, part.states] = models.reshape(len(normals), len(part.states), -1)
        return bounds, worst

    def quick_support(self, normals: Array, regressors: Array) -> Array:
        """Bound `normal·θ·regressor` from above for every pair, loosely and with few LPs.

        Args:
            normals: One direction of the scaled next state in each row.
            regressors: One scaled `[x; u]` in each row.

        Returns:
            A row for each normal, and a column for each regressor.
        """
        above, below = np.zeros((2, self.scaling.shape[0], len(regressors)))
        for part in self.parts:
            if len(part.states) == 1:
                above[part.states] = part.models.quick_support(regressors)
                below[part.states] = part.models.quick_support(-regressors)
        bounds = np.maximum(np.hstack([normals, -normals]), 0) @ np.vstack([above, below])
        for part in self.parts:
            if len(part.states) > 1:
                bounds += part.support_by_anchors(normals, regressors)
        return bounds

    @cached_property
    def scaled_box(self) -> tuple[Array, Array]:
        """The least and the largest value of each entry of the scaled θ (outer)."""
        lower, upper, _ = zip(*(part.models.extremes for part in self.parts), strict=True)
        return self.assemble(lower), self.assemble(upper)

    @cached_property
    def centre(self) -> Array:
        """A scaled model well inside the set, which depends on the set alone."""
        return self.assemble(tuple(part.models.extremes[2].mean(axis=0) for part in self.parts))

    def assemble(self, pieces: tuple[Array, ...]) -> Array:
        """Return a matrix of θ's shape from `pieces`, which has one vector for each part."""
        matrix = np.empty(self.scaling.shape)
        for part, piece in zip(self.parts, pieces, strict=True):
            matrix[part.states] = piece.reshape(len(part.states), -1)
        return matrix

    @cached_property
    def boxes_noise(self) -> bool:
        """Whether the data are read with a box around a noise that is not one."""
        rows, columns = self.scaling.shape
        tied = _linked(self.noise.generators).sum(axis=1)
        sizes = tied if self.scaling.prior_is_box else rows
        return bool(((tied > 1) & (sizes * columns > _MOST_COUPLED)).any())

    @property
    def width(self) -> float:
        """The mean width of the entries' ranges, scaled, and so free of units."""
        lower, upper = self.scaled_box
        return float((upper - lower).mean())

    @property
    def constraint_count(self) -> int:
        """How many two-sided inequalities from data the set keeps."""
        return sum(len(part.models.rows) for part in self.parts)

    def bounding_box(self) -> tuple[Array, Array]:
        """Return the range of each entry of `[A B]` in the user's units (outer).

        A learned trim adds a last column: the step's constant term at `problem.operating_input`.
        """
        scaling = self.scaling
        lower, upper = (corner.copy() for corner in self.scaled_box)
        if scaling.problem.learn_trim:
            axes, at_rest = np.eye(len(lower)), np.tile(self._unscale[:, -1], (len(lower), 1))
            lower[:, -1] = -self.support(-axes, at_rest)[0]
            upper[:, -1] = self.support(axes, at_rest)[0]
        units = scaling.state_scale[:, None] / scaling.regressor_scale
        return lower * units, upper * units

    def nominal(self) -> Array:
        """Return one model well inside the set, laid out as `bounding_box` lays it out."""
        return np.asarray(self.scaling.state_scale[:, None] * self.centre @ self._unscale)

    def contains(self, model: ArrayLike, tol: float = 1e-10) -> bool:
        """Say whether the set holds a model.

        Args:
            model: `[A B]` in the problem's units, laid out as `bounding_box` lays it out.
            tol: The tolerance, in scaled coordinates.

        Raises:
            InputError: The model has another shape.
        """
        given = checked_array(model, "the model", self.scaling.shape)
        scaled = given / self.scaling.state_scale[:, None] @ np.linalg.inv(self._unscale)
        return all(part.models.contains(scaled[part.states].ravel(), tol) for part in self.parts)

    def as_cmz(self) -> ConstrainedMatrixZonotope:
        """Return the same set as a CMZ in the user's units (Lemma 5, corrected)."""
        shape = self.scaling.shape
        entries = np.arange(shape[0] * shape[1]).reshape(shape)
        whole: ConstrainedZonotope = Zonotope(np.zeros((entries.size, 0)), np.zeros(entries.size))
        for part in self.parts:
            models = part.models
            axes = np.eye(len(models.lower))
            piece = (
                models.parent or Zonotope.from_box(models.lower, models.upper)
            ).intersect_halfspaces(
                np.vstack([axes, -axes, models.rows, -models.rows]),
                np.r_[
                    models.upper,
                    -models.lower,
                    models.radii + models.middles,
                    models.radii - models.middles,
                ],
            )
            place = np.eye(entries.size)[:, entries[part.states].ravel()]
            whole = whole.minkowski_sum(piece.linear_map(place))
        scaled = ConstrainedMatrixZonotope.from_vectorised(whole, shape)
        return scaled.linear_map(np.diag(self.scaling.state_scale)).times(self._unscale)

    @property
    def _unscale(self) -> Array:
        """The matrix that turns a regressor in the user's units into a scaled one."""
        scaling = self.scaling
        matrix = np.diag(1 / scaling.regressor_scale)
        if scaling.problem.learn_trim:
            shift = (scaling.problem.operating_input - scaling.input_origin) / scaling.input_scale
            matrix[scaling.shape[0] : -1, -1] = shift
        return matrix


def total_noise(scaling: Scaling, disturbance: Zonotope, error_spread: Array) -> Zonotope:
    """Return the scaled set of `w + e+ - A e`, which disturbs the measured state (outer).

    Args:
        scaling: It holds the bound on the estimation error e.
        disturbance: The set of w, in the problem's units.
        error_spread: A scaled bound on `|A e|`.
    """
    scaled = scaling.disturbance(disturbance)
    extra = scaling.problem.estimation_error / scaling.state_scale + error_spread
    if not extra.any():
        return scaled
    return Zonotope(np.hstack([scaled.generators, np.diag(extra)]), scaled.center)


def _linked(generators: Array) -> NDArray[np.bool_]:
    """Say for each pair of states whether a chain of generators ties them together."""
    touched = generators != 0
    linked = (touched @ touched.T) | np.eye(len(generators), dtype=bool)
    for _ in range(len(generators).bit_length()):
        linked = linked @ linked
    return linked


def _groups(generators: Array, columns: int) -> list[Indices]:
    """Return the rows that the noise ties together, one by one where those are too many."""
    linked = _linked(generators)
    many = linked.sum(axis=1) * columns > _MOST_COUPLED
    linked[many] = np.eye(len(linked), dtype=bool)[many]
    return [np.flatnonzero(row) for k, row in enumerate(linked) if row.argmax() == k]


def with_free_trim(
    scaling: Scaling, prior: ConstrainedZonotope, lower: Array, upper: Array
) -> ConstrainedZonotope:
    """Return the prior, with a learned constant term free to range over the box.

    Args:
        scaling: It says whether the trim is learned.
        prior: The scaled prior, row by row.
        lower: The least value of each entry of the scaled θ.
        upper: The largest value of each.
    """
    if not scaling.problem.learn_trim:
        return prior
    n, size = scaling.shape
    free = np.eye(n * size)[:, size - 1 :: size] * (1 + np.maximum(-lower, upper)[:, -1])
    unconstrained = sparse.csr_matrix((len(prior.constraint_vector), n))
    return ConstrainedZonotope(
        np.hstack([prior.generators, free]),
        prior.center,
        sparse.hstack([prior.constraint_matrix, unconstrained]),
        prior.constraint_vector,
    )


def _conic_anchors(points: Array) -> tuple[Array, Array]:
    """Return anchors, and non-negative weights with `weights @ anchors` equal to the points.

    The anchors are the points' principal axes and the diagonals between pairs of them, both ways.
    Each point is made of the diagonal nearest to it and of axes, so that little is lost by adding
    up a convex function's values. The match is up to rounding, which the caller must charge.
    """
    along, spread, axes = np.linalg.svd(points, full_matrices=False)
    rank = max(int((spread > 1e-9 * spread[0]).sum()), 1)
    axes, along = spread[:rank, None] * axes[:rank], along[:, :rank]
    signed = np.concatenate([axes, -axes])
    amounts = np.maximum(np.concatenate([along, -along], axis=1), 0.0)
    first, second = np.triu_indices(2 * rank, 1)
    apart = second != first + rank
    first, second = first[apart], second[apart]
    shared = np.zeros((len(points), len(first)))
    each = np.arange(len(points))
    for _ in range(rank - 1):
        overlaps = np.minimum(amounts[:, first], amounts[:, second])
        pair = overlaps.argmax(axis=1)
        overlap = overlaps[each, pair]
        shared[each, pair] += overlap
        amounts[each, first[pair]] -= overlap
        amounts[each, second[pair]] -= overlap
    anchors = np.concatenate([signed, signed[first] + signed[second]])
    return anchors, np.concatenate([amounts, shared], axis=1)
