"""Plans that steer a nonlinear model to a set-point. All values are scaled."""

import numpy as np

from ....arrays import Array, Indices
from ..filter import SHORT_OF_THE_AIM
from .planner import ROUNDS, Checked, Planner
from .request import Request
from .rest import nearest_rest

_STRIDE = 0.05  # half-widths that the rest of a term's variable moves in a sample, at most
_EFFORT = 0.02
_AVERAGING = 0.02  # of the errors, for whose mean the aim is corrected
# After so many samples that get less than so much nearer, a plan far ahead is tried.
_PATIENCE, _PROGRESS, _LEAST_JUMP = 25, 1e-3, 0.05
_UNAIMED_WEIGHT = 1e-3


class SetPoints:
    """Moves a plan's rest towards an aim. It `is_held_back` while it gets no nearer."""

    def __init__(self, planner: Planner) -> None:
        self._planner, self._model = planner, planner.reachability.model
        self._stride = np.where(planner.is_argument, _STRIDE, 2.0)
        self.reset()

    @property
    def is_held_back(self) -> bool:
        return self._stalled > 0

    def reset(self) -> None:
        """Forget the mean error, and the progress."""
        self._mean_error: Array = np.zeros(len(self._stride))
        self._stalled, self._shortfall = 0, np.inf

    def learn(self, error: Array) -> None:
        """Take the error of a step in which it steered."""
        self._mean_error += _AVERAGING * (error - self._mean_error)

    def plan(
        self, z: Array, start: Checked, which: Indices, aim: Array, may_jump: bool
    ) -> Checked | None:
        """Return a safe plan that rests nearer to the aim, if one is found."""
        planner, law, n = self._planner, start.reach.plan.law.response, len(self._stride)
        entry = np.zeros(len(law.settling))
        entry[:n] = self._mean_error
        entry[len(z) : len(z) + len(law.gain)] = law.gain[:, :n] @ self._mean_error
        target, weights = planner.rest_of(start)[:n], np.zeros(n)
        target[which], weights[which] = aim - law.settling[which] @ entry, 1.0
        command = start.reach.plan.values[: len(law.gain)]
        found = planner.safe(
            z, start, Request(command, _EFFORT, target, weights, self._stride, _EFFORT)
        )
        shortfall = np.abs(planner.rest_of(found or start)[:n] - target)[which].max()
        is_nearer, self._shortfall = shortfall < self._shortfall - _PROGRESS, shortfall
        self._stalled = 0 if is_nearer or shortfall <= SHORT_OF_THE_AIM else self._stalled + 1
        if may_jump and self._stalled and not self._stalled % _PATIENCE:
            return self._jump(z, planner.rest_of(start), target, weights) or found
        return found

    def _jump(self, z: Array, present: Array, target: Array, weights: Array) -> Checked | None:
        """Try resting nearer the target at once, as the steady states on the way may be unsafe.

        The tries take turns: all the states of the set-point, and then each alone.
        """
        planner, n, is_aimed = self._planner, len(target), weights > 0
        turns = is_aimed, *np.diag(is_aimed)[is_aimed]
        aim, on_aim = present.copy(), np.full(len(present), _UNAIMED_WEIGHT)
        moved = turns[(self._stalled // _PATIENCE - 1) % len(turns)]
        aim[:n], on_aim[:n] = np.where(moved, target, present[:n]), weights + _UNAIMED_WEIGHT
        rest = nearest_rest(self._model, aim, on_aim)
        found = None if rest is None else planner.search(z, planner.resting_at(z, rest), ROUNDS)
        if found is None or not found.is_safe:
            return None
        before = np.linalg.norm(weights * (present[:n] - target))
        after = np.linalg.norm(weights * (planner.rest_of(found)[:n] - target))
        return found if after < before - _LEAST_JUMP else None
