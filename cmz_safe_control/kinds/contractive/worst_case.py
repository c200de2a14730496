"""The search for a gain's worst facet, vertex and model. It proposes; `step_bounds` proves."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...cancellation import spend
from .loop import Loop
from .step_bounds import StepBounds, bound_each_facet

_FEW_ENTRIES = 64  # solving them all takes less than the loose bound's own LPs
_MOST_AT_ONCE = 128  # vertices for each facet; the batched solver gains nothing from more
_WORK_TO_RANK = 0.006  # for each entry of the table


@dataclass(frozen=True)
class WorstCases:
    """`bounds` is proved for each facet. The rest lists bad cases that were met, one in each row.

    In case k, facet `facets[k]` reaches `values[k]` from `states[k]` under `models[k]`.
    """

    bounds: Array
    facets: Indices
    states: Array
    models: Array
    values: Array

    @property
    def bound(self) -> float:
        """At least λ(K)."""
        return float(self.bounds.max())


def worst_cases(
    loop: Loop,
    rows: Array,
    vertices: Array,
    gain: Array,
    floor: float = -np.inf,
    enough: float = np.inf,
    hasty: bool = False,
) -> WorstCases:
    """Bound λ(K) from above: tightly, if it lies between `floor` and `enough`.

    No LP is spent on an entry whose loose bound is below `floor`, or on a facet that has shown a
    case above `enough`. Once one has, a `hasty` search tries only the others' likeliest vertices.
    """
    search = _Search(loop, len(rows), floor, enough, hasty)
    few = len(rows) * len(vertices) <= _FEW_ENTRIES
    bounds = bound_each_facet(
        loop, rows, vertices, gain, search.try_all if few else search.try_likeliest
    )
    return WorstCases(bounds, *search.cases())


class _Search:
    """Chooses the entries to make tight, and keeps each facet's worst case so far."""

    def __init__(self, loop: Loop, facets: int, floor: float, enough: float, hasty: bool) -> None:
        self._floor, self._enough, self._hasty = floor, enough, hasty
        self._values = np.full(facets, -np.inf)
        self._states = np.zeros((facets, len(loop.scale)))
        self._models = np.zeros((facets, *loop.model_set.scaling.shape))
        self._every_case: tuple[Indices, Array, Array, Array] | None = None

    def cases(self) -> tuple[Indices, Array, Array, Array]:
        """Return the facets, states, models and values of the cases that were kept."""
        if self._every_case is not None:
            return self._every_case
        met = np.flatnonzero(self._values > -np.inf)
        return met, self._states[met], self._models[met], self._values[met]

    def try_all(self, step: StepBounds) -> None:
        """Solve a small table whole. Its every case is kept, which saves the caller rounds."""
        facets, corners = np.divmod(np.arange(step.table.size), len(step.vertices))
        values, models = step.tighten(facets, corners)
        self._every_case = facets, step.vertices[corners], models, values

    def try_likeliest(self, step: StepBounds) -> None:
        """Let each facet try the vertices of its highest bounds, twice as many each time."""
        step.bound_loosely()
        untried = step.table.copy()
        width = 1
        while not (self._hasty and width > _MOST_AT_ONCE and self._values.max() > self._enough):
            spend(_WORK_TO_RANK * untried.size)
            width = min(width, len(step.vertices), _MOST_AT_ONCE)
            # facets × width; a view would keep the whole ranking in memory
            likeliest = np.argpartition(untried, -width, axis=1)[:, -width:].copy()
            worth_trying = np.take_along_axis(untried, likeliest, axis=1) > self._level_to_beat()
            worth_trying[self._values > self._enough] = False
            facets, corners = np.nonzero(worth_trying)[0], likeliest[worth_trying]
            if not len(facets):
                return
            untried[facets, corners] = -np.inf
            self._keep_worst(facets, step.vertices[corners], *step.tighten(facets, corners))
            width *= 2

    def _level_to_beat(self) -> float:
        """An entry below the worst case so far cannot decide λ."""
        return max(self._floor, min(float(self._values.max()), self._enough))

    def _keep_worst(self, facets: Indices, states: Array, values: Array, models: Array) -> None:
        np.maximum.at(self._values, facets, values)
        worst = values == self._values[facets]
        self._states[facets[worst]], self._models[facets[worst]] = states[worst], models[worst]
