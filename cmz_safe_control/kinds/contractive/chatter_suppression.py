"""Suppressing chatter in the filter's interventions. This only proposes: the filter decides.

On the set's edge the nearest safe command undoes each disturbance in a single step. With a fast
sample rate or much noise, it then swings across its range.
"""

import numpy as np

from ...arrays import Array

_SWING = 0.5  # half-widths of an input's limits; one way and then back by so much is chatter
# Of the way to the nearest safe command, in each step. With less the state falls back from the
# edge until the nominal command is safe for a step. That must pass, so the swings grow again.
_FOLLOW = 0.5
_UNCHANGED = 0.01  # of a swing
_RELEASE_AFTER = 50  # steps with no intervention, after which the nearest command goes out again


class ChatterSuppressor:
    """Once an input has chattered, lets it approach the edge of the safe commands slowly."""

    def __init__(self, half_widths: Array) -> None:
        self._swing = _SWING * half_widths
        self.forget()

    def forget(self) -> None:
        """Start afresh."""
        self._sent: Array | None = None
        nothing: Array = np.zeros(len(self._swing))
        self._nominal = self._last_nominal = self._move = nothing
        self._restricted = False
        self._until_release = 0

    def propose(self, nominal: Array, nearest: Array) -> Array | None:
        """Return a command to try in place of the nearest safe one, if that would chatter."""
        self._nominal, self._restricted = nominal, True
        if self._sent is None:
            return None
        move = self._unasked(nearest - self._sent)
        if (move * self._move < -(self._swing**2)).any():
            self._until_release = _RELEASE_AFTER
        if not self._until_release:
            return None
        # An input that the filter left unchanged is not delayed by the others.
        changed = np.abs(nearest - nominal) > _UNCHANGED * self._swing
        return np.where(changed, self._sent + _FOLLOW * (nearest - self._sent), nearest)

    def passed(self, nominal: Array) -> None:
        """Take a nominal command that no state limit restricted."""
        self._nominal = nominal

    def sent(self, command: Array) -> None:
        """Take the command that went out."""
        if self._sent is not None:
            self._move = self._unasked(command - self._sent)
        if self._until_release:
            self._until_release = _RELEASE_AFTER if self._restricted else self._until_release - 1
        self._sent, self._last_nominal, self._restricted = command, self._nominal, False

    def _unasked(self, move: Array) -> Array:
        """Return a move, but for the inputs whose nominal command jumped too."""
        return move * (np.abs(self._nominal - self._last_nominal) < self._swing)
