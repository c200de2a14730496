"""Writing many points as non-negative mixes of a few."""

import numpy as np

from ..arrays import Array


def conic_anchors(points: Array) -> tuple[Array, Array]:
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
