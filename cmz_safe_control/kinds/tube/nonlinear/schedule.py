"""Gain scheduling: a backup law for each region of the terms' slopes. This only proposes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array, Indices
from ....cancellation import stop_if_asked
from ..constraints import Backup
from ..gain import lqr_gain
from .compiled import BLOCK
from .law import Law
from .reach import Reachability
from .rest import nearest_rest

_NEAR = 0.5  # of a law's margin: how far from its slopes a plan may rest
_MOST_LAWS, _MOST_BYTES = 512, 48 * 2**20
_KNOT_SPACING = 1.5
# A law for a larger z takes too long for a sample, so such laws are made ahead, along each state.
_QUICK_SIZE, _SWEEP, _APART = 32, np.linspace(0, 0.98, 200)[1:], 1.5


class Scheduled(NamedTuple):
    """A law, and for the QP the rows `C Φᵏ` in the middle of some `blocks` of its tail.

    `steady` holds the slopes of the steady η in the plan's constant.
    """

    law: Law
    blocks: Indices
    rows: Array
    steady: Array


class GainSchedule:
    """Takes an LQR gain where a plan comes to rest, unless one for much the same slopes is kept."""

    def __init__(self, reachability: Reachability, backup: Backup) -> None:
        self._reachability, self._backup, model = reachability, backup, reachability.model
        law = reachability.law(model, backup)
        assert law is not None and model.columns is not None, "the certificate was not checked"
        self._columns = model.columns
        size = sum(np.asarray(part).nbytes for part in law.response)
        self._most = max(min(_MOST_LAWS, _MOST_BYTES // size), 4)
        self._kept: list[Scheduled | None] = [_scheduled(law)]
        self._slopes, self._weights = law.response.slopes[None], _weights(law)[None]

    def __deepcopy__(self, memo: dict[int, Any]) -> "GainSchedule":
        return self  # a copy of a guard may share its laws, which are large and never change

    def prepare(self) -> None:
        """Make the laws that would be slow to make in a sample, as far as there is room."""
        model = self._reachability.model
        assert model.point is not None
        if model.layout.size <= _QUICK_SIZE:
            return
        for state in self._columns.arguments[self._columns.arguments < len(model.error)]:
            for sign in (1, -1):
                rest: Array | None = model.point
                for value in model.point[state] + sign * _SWEEP:
                    stop_if_asked()
                    assert rest is not None
                    rest = nearest_rest(model, np.where(np.arange(len(rest)) == state, value, rest))
                    is_free = rest is not None and abs(rest[state] - value) < 4 * _SWEEP[0]
                    if (
                        rest is None
                        or not is_free
                        or abs(value) > 1
                        or len(self._kept) == self._most
                    ):
                        break
                    self.at(rest, None, _APART)

    def at(
        self, rest: Array, present: Scheduled | None = None, apart: float = 1.0
    ) -> Scheduled | None:
        """Return a law for a steady `[y; u]`, or None if no gain settles there."""
        slopes = self._columns.slopes(rest)[0]
        if (
            present
            and (np.abs(present.law.response.slopes - slopes) * _weights(present.law)).sum() < 0.5
        ):
            return present
        distances = (np.abs(self._slopes - slopes) * self._weights).sum(axis=(1, 2))
        if distances.min() < apart:
            return self._kept[int(distances.argmin())]
        linearised, made = self._reachability.model.at(rest), None
        assert self._backup.weights is not None
        with np.errstate(all="ignore"):
            if (gain := lqr_gain(linearised, self._backup.weights)) is not None:
                made = self._reachability.law(linearised, replace(self._backup, gain=gain))
        kept = slice(max(len(self._kept) + 1 - self._most, 0), None)
        self._kept = [*self._kept[kept], made and _scheduled(made)]
        self._slopes = np.concatenate([self._slopes[kept], slopes[None]])
        weights = self._weights.max(axis=0) if made is None else _weights(made)
        self._weights = np.concatenate([self._weights[kept], weights[None]])
        return self._kept[-1]


def _weights(law: Law) -> Array:
    """Return weights on the differences of slopes, whose sum is under 1 where the law serves."""
    return law.on_slopes / (_NEAR * law.margin)


def _scheduled(law: Law) -> Scheduled:
    response, quantities = law.response, len(law.response.total)
    blocks = np.unique(np.floor(_KNOT_SPACING ** np.arange(30)).astype(np.intp)) - 1
    blocks = blocks[blocks < max(law.blocks // 4, 1)]
    rows, row = [], response.block[BLOCK // 2 * quantities :][:quantities]
    for block in range(blocks[-1] + 1):
        rows += [row] * (block in blocks)
        row = row @ response.leap
    m, size = response.gain.shape
    return Scheduled(law, blocks, np.array(rows), response.settling[:, size : size + m].copy())
