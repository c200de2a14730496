"""The proof of a gain's contraction on a polytope: a bound for every facet and every vertex.

    λ(K) = max over facets j and vertices s of   max over θ in Θ of  rowⱼ·θ·regressor(s, K s)
                                                 + yⱼ + rowⱼ·in_flight(s, K s)

where yⱼ is the most that the noise moves the state along rowⱼ. For each model the next state is
affine in s, so its worst case over the polytope is at a vertex.

Every entry of the table below is an upper bound at every moment. A search chooses only which
entries to make tight, so a poor search gives a loose bound, never a wrong one.
"""

from collections.abc import Callable

import numpy as np

from ...arrays import Array, Indices
from ...cancellation import spend
from .loop import Loop

_ENTRIES_AT_ONCE = 1_000_000  # 8 MB of table
_WORK_FOR_EACH_ENTRY = 0.03


class StepBounds:
    """`table[j, v]` is at least the value of facet j one step after vertex v, whatever happens."""

    def __init__(self, loop: Loop, rows: Array, vertices: Array, gain: Array) -> None:
        measured = len(loop.problem.states)
        commands = vertices @ gain.T
        self.vertices = vertices
        self.table = np.full((len(rows), len(vertices)), np.inf)
        self._model_set = loop.model_set
        self._normals = rows[:, :measured]  # facets × states
        self._regressors = loop.regressors(vertices, commands)  # vertices × columns of θ
        # What no model bears on: the noise's support, and the commands in flight.
        self._noise = loop.model_set.push(self._normals)  # y, for each facet
        self._on_commands = rows[:, measured:]  # facets × commands in flight
        self._in_flight = loop.in_flight(vertices, commands)  # vertices × commands in flight

    def bound_loosely(self) -> None:
        """Fill the whole table from boxes around Θ (outer), with few LPs."""
        spend(_WORK_FOR_EACH_ENTRY * self.table.size)
        self.table[:] = self._model_set.quick_support(self._normals, self._regressors)
        self.table += self._on_commands @ self._in_flight.T
        self.table += self._noise[:, None]

    def tighten(self, facets: Indices, corners: Indices) -> tuple[Array, Array]:
        """Solve an LP over Θ for each pair of `facets` and `corners`, which index the table.

        Returns:
            The tightened entries, and the worst model of each.
        """
        values, models = self._model_set.support(self._normals[facets], self._regressors[corners])
        values += (self._on_commands[facets] * self._in_flight[corners]).sum(axis=1)
        values += self._noise[facets]
        self.table[facets, corners] = values
        return values, models


def bound_each_facet(
    loop: Loop, rows: Array, vertices: Array, gain: Array, search: Callable[[StepBounds], None]
) -> Array:
    """Return an upper bound of each facet's next value over the hull of the vertices.

    Args:
        loop: The plant, with its model set.
        rows: The polytope `{rows·s ≤ 1}`, in scaled coordinates.
        vertices: Points whose hull contains that polytope.
        gain: The scaled K.
        search: It chooses which entries of each table to tighten.
    """
    bounds = np.full(len(rows), -np.inf)
    block = _ENTRIES_AT_ONCE // len(rows)
    for first in range(0, len(vertices), block):
        step = StepBounds(loop, rows, vertices[first : first + block], gain)
        search(step)
        bounds = np.maximum(bounds, step.table.max(axis=1))  # a NaN stays, and fails every test
    return bounds
