"""A matrix zonotope that provably holds the sampled model for every value of the parameters.

It is `center + Σ ζᵢ Gᵢ ± remainder`, where ζᵢ runs from -1 to 1 as parameter i crosses its range.
The plane is only a fit. The remainder is proved: affine arithmetic bounds the distance from the
plane on each cell of the parameters' box, and cells where that bound is loose are halved (outer).
"""

import json
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance

from .. import capacity
from ..arrays import Array
from ..cancellation import stop_if_asked
from ..errors import InputError
from ..sets.affine import Affine
from ..sets.matrix_zonotope import ConstrainedMatrixZonotope
from .prior import CONTINUOUS, Prior

_TOLERANCE = 0.01  # of an entry's range, by which its bounds may be loose
_MOST_WORK, _MOST_ROUNDS = 4_000_000, 120  # cells times the numbers in each; about two seconds
_HALVED_AT_ONCE = 400
_MOST_CORNERS = 256
_WORTH_CLIPPING = 1.2  # times the entries' true ranges


class Enclosure(ConstrainedMatrixZonotope):
    """The set for some `equations`. Its first generators are their uncertain parameters'."""

    equations: Prior


def enclose(prior: Prior, sample_time: float) -> Enclosure:
    """Return a set that holds `[A B]` of one sample for every value of the parameters (outer).

    In continuous time, that is the first n rows of `exp(sample_time·[A B; 0 0])`.

    Args:
        prior: The equations, and the ranges of their parameters.
        sample_time: The seconds for which each input is held.

    Raises:
        InputError: An entry has a pole in the parameters' ranges, or the model is not finite.
    """
    if prior.sample_time and not np.isclose(prior.sample_time, sample_time, rtol=1e-9, atol=0):
        raise InputError(
            f"the prior's system is sampled every {prior.sample_time:g} s, not {sample_time:g} s"
        )
    return _enclosed(json.dumps(prior.to_dict()), float(sample_time))


@lru_cache(maxsize=16)
def _enclosed(document: str, sample_time: float) -> Enclosure:
    prior = Prior(**json.loads(document))
    with np.errstate(all="ignore"):
        cells = _Cells(prior, sample_time)
        cells.refine()
    (_, above, _, below), generators = (ends := cells.bounds.max(axis=0)), cells.generators
    if not (np.abs(ends) < capacity.MAX_MAGNITUDE).all():
        raise InputError(
            "the prior's model grows too fast to bound over one sample; check its signs and units, "
            "and narrow its ranges or shorten sample_time"
        )
    center = _rounded((above - below) / 2, 12)
    rounding = 1e-14 * (np.abs(center) + np.abs(generators).sum(axis=0))
    remainder = _rounded(1.0001 * (np.maximum(above - center, below + center) + rounding), 6)
    box = ConstrainedMatrixZonotope.from_interval(center, remainder)
    found = ConstrainedMatrixZonotope(np.concatenate([generators, box.generators]), center)
    vectors = _clipped(found, -ends[2] - rounding, ends[0] + rounding).vectorised
    enclosure = Enclosure(
        vectors.generators.T.reshape(-1, *center.shape),
        center,
        vectors.constraint_matrix,
        vectors.constraint_vector,
    )
    enclosure.equations = prior
    return enclosure


def _clipped(
    found: ConstrainedMatrixZonotope, lower: Array, upper: Array
) -> ConstrainedMatrixZonotope:
    """Cut off what lies far outside the entries' own ranges, as a curved set's plane may."""
    reach = np.abs(found.generators).sum(axis=0)
    is_loose = (2 * reach > _WORTH_CLIPPING * (upper - lower)) & (reach > 1e-6 * np.abs(upper))
    rows, spare = np.eye(lower.size)[is_loose.ravel()], 1e-6 * reach
    sides = np.r_[(upper + spare)[is_loose], (spare - lower)[is_loose]]
    cut = found.vectorised.intersect_halfspaces(np.vstack([rows, -rows]), sides)
    return found.from_vectorised(cut, found.shape)


class _Cells:
    """Boxes that cover the factors' cube. Each has `bounds` on four things, for each entry.

    Those are the model, the model less the plane, and the negatives of both.
    """

    def __init__(self, prior: Prior, sample_time: float) -> None:
        self._prior, self._sample_time, count = prior, sample_time, len(prior.uncertain)
        corners = np.array(list(product((-1.0, 1.0), repeat=count)))
        if len(corners) > _MOST_CORNERS:
            corners = np.random.default_rng(0).permutation(corners)[: _MOST_CORNERS // 2]
            corners = np.vstack([corners, -corners])
        self._middles, self._halves = np.zeros((1, count)), np.ones((1, count))
        entries = self._entries(corners, 0 * corners)
        self._require_finite(entries)
        sampled = self._sampled(entries)
        # Stated radii make an error that no halving lessens.
        values, self._least_error = np.nan_to_num(sampled.center), sampled.radius.max(axis=0)
        flat = (values - values.mean(axis=0)).reshape(len(values), -1)
        slopes = np.linalg.lstsq(corners, flat, rcond=None)[0].reshape(count, *values.shape[1:])
        slopes[np.abs(slopes) < 1e-11 * np.abs(values).max(axis=0)] = 0.0
        # Few digits, so that other computers very nearly find the same set.
        self.generators = _rounded(slopes, 8)
        self._scale = np.ptp(values, axis=0) + 1e-9 * np.abs(values).max(axis=0) + 1e-300
        self.bounds, self._errors, self._axes = self._bounded(self._middles, self._halves)

    def refine(self) -> None:
        """Halve the loosest cells, until all are tight or the work runs out."""
        count, columns = len(self.generators), self._scale.shape[1]
        left = _MOST_WORK // ((count + 3) * max(columns, 6) ** 2)
        for _ in range(_MOST_ROUNDS * bool(count)):
            stop_if_asked()
            reached = np.nan_to_num(self.bounds - self._errors[:, None], nan=-np.inf).max(axis=0)
            scale = np.maximum(self._scale, reached[0] + reached[2])
            slack = ((self.bounds - reached) / scale).reshape(len(self.bounds), -1).max(axis=1)
            worst = np.argsort(-np.nan_to_num(slack, nan=np.inf), kind="stable")[:_HALVED_AT_ONCE]
            worst = worst[~(slack[worst] <= _TOLERANCE)]
            if not len(worst) or (left := left - 2 * len(worst)) < 0:
                break
            steps = self._halves[worst] * np.eye(count)[self._axes[worst]] / 2
            middles = np.vstack([self._middles[worst] - steps, self._middles[worst] + steps])
            halves = np.tile(self._halves[worst] - steps, (2, 1))
            old = self._middles, self._halves, self.bounds, self._errors, self._axes
            new = middles, halves, *self._bounded(middles, halves)
            self._middles, self._halves, self.bounds, self._errors, self._axes = (
                np.concatenate([np.delete(kept, worst, axis=0), added])
                for kept, added in zip(old, new, strict=True)
            )
        unbounded = ~np.isfinite(self.bounds).all(axis=(1, 2, 3))
        if unbounded.any():
            self._require_finite(self._entries(self._middles[unbounded], self._halves[unbounded]))

    def _bounded(self, middles: Array, halves: Array) -> tuple[Any, Any, Any]:
        """Return each cell's bounds, how loose they may be, and the best axis to halve it on."""
        entries = self._entries(middles, halves)
        model = self._sampled(entries)
        own = self.generators[:, None] * halves.T[:, :, None, None]
        plane = Affine(np.tensordot(middles, self.generators, 1), own, np.zeros_like(model.radius))
        both = model, model - plane
        bounds = np.stack([sign * one.center + one.spread for sign in (1, -1) for one in both], 1)
        # A cell's error comes from the factors that move its loosest entries most.
        weights = model.radius / self._scale**2
        effects = (np.abs(model.slopes) * weights).sum(axis=(2, 3)).T * np.sqrt(halves)
        effects = np.where(np.isfinite(effects).all(axis=1)[:, None], effects, halves)
        for place, expression in self._prior.expressions.items():
            is_used = np.isin(self._prior.uncertain, list(expression.names))
            has_pole = ~np.isfinite(entries.size[:, place[0], place[1]])
            effects[has_pole] = (halves * is_used)[has_pole]
        axes = effects.argmax(axis=1) if effects.size else np.zeros(1, dtype=int)
        return bounds, 2 * (model.radius - self._least_error).clip(0), axes

    def _entries(self, middles: Array, halves: Array) -> Affine:
        """Return `[A B]` on each cell."""
        prior, count = self._prior, len(middles)
        zero = Affine(np.zeros(count), np.zeros(middles.T.shape), np.zeros(count))
        values = {name: zero.constant(low) for name, (low, _) in prior.parameters.items()}
        for axis, name in enumerate(prior.uncertain):
            low, high = map(zero.constant, prior.parameters[name])
            slopes = np.eye(middles.shape[1])[axis, :, None] * halves[:, axis]
            factor = Affine(middles[:, axis], slopes, zero.radius)
            values[name] = (high + low + (high - low) * factor).scaled(0.5)
        found = [one.evaluate(values, zero.constant) for one in prior.expressions.values()]
        center, slopes, radius = (
            np.stack(parts, axis=-1).reshape(*parts[0].shape, *prior.radius.shape)
            for parts in zip(*((one.center, one.slopes, one.radius) for one in found), strict=True)
        )
        return Affine(center, slopes, radius + prior.radius)

    def _sampled(self, entries: Affine) -> Affine:
        """Return the first rows of `expm(T [A B; 0 0])`, which is the zero-order hold."""
        if self._prior.time != CONTINUOUS:
            return entries
        n, size = self._prior.radius.shape
        parts = (entries.center, entries.slopes, entries.radius)
        square = Affine(
            *(np.pad(a, [(0, 0)] * (a.ndim - 2) + [(0, size - n), (0, 0)]) for a in parts)
        )
        square = square.scaled(self._sample_time)
        # Powers of two change the units exactly, and spare badly scaled plants many squarings.
        typical = np.nan_to_num(np.abs(square.center), nan=0, posinf=0).max(axis=0).clip(max=1e30)
        units = matrix_balance(typical[:n, :n], permute=False, separate=True)[1][0]
        effects = (typical[:n, n:] / units[:, None]).max(axis=0).clip(0.25)
        units = np.r_[units, 2.0 ** -np.ceil(np.log2(4 * effects))]
        change = units / units[:, None]
        held = square.scaled(change).expm().scaled(1 / change)
        return Affine(held.center[:, :n], held.slopes[:, :, :n], held.radius[:, :n])

    def _require_finite(self, entries: Affine) -> None:
        for place in np.argwhere(~np.isfinite(entries.size).all(axis=0)).tolist():
            names = sorted(self._prior.expressions[tuple(place)].names)
            raise InputError(
                f"{self._prior.describe(tuple(place))}: it is not finite and real everywhere, or "
                f"comes too near a pole; narrow the range of {' or '.join(names) or 'its parts'}"
            )


def _rounded(values: Array, digits: int) -> Array:
    return np.array([float(f"{one:.{digits}g}") for one in values.ravel()]).reshape(values.shape)
