"""The contraction of a gain on a polytope: its worst facet, vertex and model.

`λ(K) = max rowⱼ·s+` over facets j, vertices s, models θ and the noise. The next state is affine in
s for each model, so its worst case over the polytope is at a vertex.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from .loop import Loop

_FEW_PAIRS = 64
_PAIRS_AT_ONCE = 1_000_000
_SOLVED_AT_ONCE = 2_000


@dataclass(frozen=True)
class WorstCases:
    """`bound` is proved to be at least λ(K). The rest lists bad cases that were met on the way."""

    bound: float
    facets: Indices
    states: Array
    models: Array
    values: Array


def worst_cases(
    loop: Loop,
    rows: Array,
    vertices: Array,
    gain: Array,
    floor: float = -np.inf,
    enough: float = np.inf,
) -> WorstCases:
    """Bound λ(K) from above: tightly, unless it is below `floor` or a case above `enough` is met.

    A loose bound clears most pairs of facet and vertex, and only the rest cost an LP.
    """
    model_set, n = loop.model_set, len(loop.problem.states)
    commands = vertices @ gain.T
    regressors, in_flight = loop.regressors(vertices, commands), loop.in_flight(vertices, commands)
    normals, push = rows[:, :n], model_set.push(rows[:, :n])

    def solve(facets: Indices, corners: Indices) -> WorstCases:
        values, models = model_set.support(normals[facets], regressors[corners])
        values += push[facets] + (rows[facets, n:] * in_flight[corners]).sum(axis=1)
        return WorstCases(float(values.max()), facets, vertices[corners], models, values)

    if len(rows) * len(vertices) <= _FEW_PAIRS:
        return solve(*np.divmod(np.arange(len(rows) * len(vertices)), len(vertices)))

    found: list[WorstCases] = []
    worst, unsolved = -np.inf, -np.inf
    step = _PAIRS_AT_ONCE // len(rows)
    for first in range(0, len(vertices), step):
        chunk = slice(first, first + step)
        loose = model_set.quick_support(normals, regressors[chunk])
        loose += rows[:, n:] @ in_flight[chunk].T + push[:, None]
        facets, corners = np.arange(len(rows)), loose.argmax(axis=1)
        while worst <= enough:
            open_pairs = loose[facets, corners] > max(floor, worst)
            facets, corners = facets[open_pairs], corners[open_pairs]
            if not len(facets):
                break
            found.append(_worst_of_each_facet(solve(facets, corners + first)))
            worst = max(worst, found[-1].bound)
            loose[facets, corners] = -np.inf
            facets, corners = np.nonzero(loose > max(floor, worst))
            loosest = np.argsort(-loose[facets, corners])[:_SOLVED_AT_ONCE]
            facets, corners = facets[loosest], corners[loosest]
        unsolved = max(unsolved, float(loose.max()))
    none = np.zeros((0, *model_set.frame.shape))
    found.append(WorstCases(-np.inf, np.arange(0), vertices[:0], none, np.zeros(0)))
    return _worst_of_each_facet(
        WorstCases(
            max(worst, unsolved),
            np.concatenate([cases.facets for cases in found]),
            np.concatenate([cases.states for cases in found]),
            np.concatenate([cases.models for cases in found]),
            np.concatenate([cases.values for cases in found]),
        )
    )


def _worst_of_each_facet(cases: WorstCases) -> WorstCases:
    order = np.argsort(-cases.values, kind="stable")
    kept = order[np.unique(cases.facets[order], return_index=True)[1]]
    return WorstCases(
        cases.bound, cases.facets[kept], cases.states[kept], cases.models[kept], cases.values[kept]
    )
