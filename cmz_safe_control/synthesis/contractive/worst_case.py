"""The contraction of a gain on a polytope: its worst facet, vertex and model.

`λ(K) = max rowⱼ·s+` over facets j, vertices s, models θ and the noise. The next state is affine in
s for each model, so its worst case over the polytope is at a vertex.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from .loop import Loop

_FEW_PAIRS = 64
_PAIRS_AT_ONCE = 1_000_000
_SOLVED_AT_ONCE = 128


@dataclass(frozen=True)
class WorstCases:
    """A proved upper bound for each facet, and bad cases that were met on the way."""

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
) -> WorstCases:
    """Bound λ(K) from above: tightly, if it lies between `floor` and `enough`.

    A loose bound clears most pairs of facet and vertex, and only the rest cost an LP. A facet is
    left alone once it has shown a case above `enough`.
    """
    model_set, n = loop.model_set, len(loop.problem.states)
    commands = vertices @ gain.T
    regressors, in_flight = loop.regressors(vertices, commands), loop.in_flight(vertices, commands)
    normals, push = rows[:, :n], model_set.push(rows[:, :n])

    def solve(facets: Indices, corners: Indices) -> tuple[Array, Array]:
        values, models = model_set.support(normals[facets], regressors[corners])
        return values + push[facets] + (rows[facets, n:] * in_flight[corners]).sum(axis=1), models

    if len(rows) * len(vertices) <= _FEW_PAIRS:
        facets, corners = np.divmod(np.arange(len(rows) * len(vertices)), len(vertices))
        values, models = solve(facets, corners)
        bounds = values.reshape(len(rows), -1).max(axis=1)
        return WorstCases(bounds, facets, vertices[corners], models, values)

    bounds, worst = np.full((2, len(rows)), -np.inf)
    states = np.zeros((len(rows), vertices.shape[1]))
    culprits = np.zeros((len(rows), *model_set.frame.shape))
    step = _PAIRS_AT_ONCE // len(rows)
    for first in range(0, len(vertices), step):
        chunk = slice(first, first + step)
        loose = model_set.quick_support(normals, regressors[chunk])
        loose += rows[:, n:] @ in_flight[chunk].T + push[:, None]
        width = 1
        while True:
            # Each facet tries its likeliest vertices, and twice as many each time.
            width = min(width, loose.shape[1], _SOLVED_AT_ONCE)
            likeliest = np.argpartition(loose, -width, axis=1)[:, -width:]
            level = max(floor, min(float(worst.max()), enough))
            unsettled = (np.take_along_axis(loose, likeliest, 1) > level) & (worst <= enough)[
                :, None
            ]
            facets, corners = np.nonzero(unsettled)[0], likeliest[unsettled]
            if not len(facets):
                break
            values, models = solve(facets, corners + first)
            loose[facets, corners] = -np.inf
            np.maximum.at(worst, facets, values)
            new = values == worst[facets]
            states[facets[new]], culprits[facets[new]] = vertices[corners[new] + first], models[new]
            width *= 2
        bounds = np.maximum(bounds, loose.max(axis=1))
    met = np.flatnonzero(worst > -np.inf)
    return WorstCases(np.maximum(bounds, worst), met, states[met], culprits[met], worst[met])
