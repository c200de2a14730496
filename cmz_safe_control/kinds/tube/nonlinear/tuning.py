"""Choosing LQR weights under which a linearisation misses little. This only proposes."""

from dataclasses import replace

import numpy as np

from ....arrays import Array
from ....cancellation import stop_if_asked
from ..bias import BURST
from ..gain import LONGEST_TUBE, Tuning, judged_quantities, lqr_gain, tuning_for
from ..gain import tune as linear_tune
from ..model import TubeModel
from . import compiled
from .law import entries_of
from .reach import Reachability
from .rest import nearest_rest

# What is missed is judged at some steady states within this share of the limits, for a plan that
# is so many half-widths from where its law froze the slopes.
_POINTS, _SPREAD, _AWAY = 6, 0.8, 0.02
# Small errors are taken to be larger, until they use this share of a limit. The gain then leaves a
# margin before what is missed feeds on itself.
_STRESS = 0.35
LEAST_STRESS = 1.5
_FEEDBACKS = 4  # rounds in which what is missed widens the tube again
NORM = 4  # of the tightenings, which the weights minimise
# Each sweep has a share of the stress, so that it starts where the tubes are finite, and a factor.
_SWEEPS = ((0.4, 3.0), (0.7, 0.4), (0.7, 2.5), (1.0, 0.6), (1.0, 1.6), (1.0, 0.75), (1.0, 1.3))
_MOST_STEPS, _WORTHWHILE = 5, 0.995
_SAMPLED, _NEGLIGIBLE_TAIL = 32, 0.01  # responses, and a share of their sum


class Remainder:
    """Estimates how much wider the tubes are for what frozen slopes miss."""

    def __init__(self, model: TubeModel) -> None:
        assert model.columns is not None and model.point is not None
        self._model, self._reachability = model, Reachability(model)
        self._axes = self._reachability.dynamics.axes
        self.arguments = self._axes[model.columns.arguments]
        aims = np.random.default_rng(0).uniform(-_SPREAD, _SPREAD, (_POINTS // 2, len(self._axes)))
        rests = (nearest_rest(model, aim) for aim in (*aims, *-aims))
        points = [model.point, *(p for p in rests if p is not None and np.abs(p).max() < 1)]
        self._points = [(model.columns.slopes(p)[0], model.standing @ p) for p in points]

    def widened(self, gain: Array, error: Array) -> Array:
        """Return the tubes under a gain, with what is missed. They are infinite if it is slow."""
        if (spread := self.spread(gain)) is None:
            return np.full(len(self._model.is_hard), np.inf)
        tubes = linear = spread[:, : len(error)] @ error
        for _ in range(_FEEDBACKS):
            tubes = linear + spread[:, len(error) :] @ self._missed(tubes)
        return np.asarray(tubes)

    def _missed(self, tubes: Array) -> Array:
        given = self._reachability.tape, self._reachability.dynamics
        radius, n = tubes[self._axes].clip(0.0, 1.0) + _AWAY, len(self._model.error)
        missed = np.array([compiled.predict(*given, *at, radius)[1][n:] for at in self._points])
        return np.asarray(np.nan_to_num(missed, nan=10.0).clip(max=10.0).mean(axis=0))

    def spread(self, gain: Array) -> Array | None:
        """Return about a law's `total`, from a sample of the later responses."""
        model, size, n = self._model, len(gain.T), len(self._model.error)
        law = np.vstack([np.eye(size), gain])
        power, seen = model.motion @ law, model.limits.rows @ law
        first, second = (np.eye(size, n) @ each for each in entries_of(model))
        responses, stride = (power @ first + second)[None], 1
        sizes = [np.abs(seen @ first), np.abs(seen @ responses[0])]
        spread = sum(sizes)
        while stride * len(responses) < LONGEST_TUBE:
            sizes += [*(added := np.abs(seen @ (later := power @ responses)))]
            spread += (added := stride * added.sum(axis=0))
            responses, power = np.concatenate([responses, later]), power @ power
            if len(responses) > _SAMPLED:
                responses, stride = responses[::2], 2 * stride
                if (added.sum(axis=1) <= _NEGLIGIBLE_TAIL * spread.sum(axis=1)).all():
                    break
        else:
            return None
        if model.bias is not None:  # what passes counts for each rise of a response
            rises = np.diff(sizes, axis=0, prepend=0.0)[..., :n].clip(0).sum(axis=0)
            share = model.bias / model.error
            spread[:, :n] = share * spread[:, :n] + (1 - share) * np.minimum(
                BURST * rises, spread[:, :n]
            )
        return np.asarray(spread)


def tune(model: TubeModel, room: Array) -> Tuning | None:
    """Return the gain whose tubes take least room, or None if none settles.

    It starts from a linear tube's weights, and multiplies one at a time for as long as that helps.
    """
    if (start := linear_tune(model, room)) is None:
        return None
    assert start.weights is not None
    remainder, shares = Remainder(model), judged_quantities(model) / room
    stress = max(LEAST_STRESS, _STRESS / (shares * (start.spread @ model.error)).max())

    def size(gain: Array | None, error: Array) -> float:
        if gain is None:
            return np.inf
        return float(np.linalg.norm(shares * remainder.widened(gain, error), NORM))

    weights, gain = start.weights, start.gain
    with np.errstate(all="ignore"):
        for sweep, (share, factor) in enumerate(_SWEEPS):
            error = share * stress * model.error
            least = size(gain, error)
            # A wide tube of a term's variable costs most, so those come first.
            for row in range(model.limits.hard) if sweep else remainder.arguments:
                for _ in range(_MOST_STEPS):
                    stop_if_asked()
                    trial = weights * np.where(np.arange(len(room)) == row, factor, 1.0)
                    found = size(proposed := lqr_gain(model, trial), error)
                    if proposed is None or not found < _WORTHWHILE * least:
                        break
                    weights, gain, least = trial, proposed, found
        best = tuning_for(model, gain)
    return start if best is None else replace(best, weights=weights)
