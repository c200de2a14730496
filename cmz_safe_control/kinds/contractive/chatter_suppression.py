"""Calming interventions that have begun to chatter. This only proposes: the filter decides.

On the set's edge the nearest safe command undoes each disturbance in a single step. With a fast
sample rate or much noise, it then swings across its range.
"""

import numpy as np

from ...arrays import Array

_SWING = 0.5  # half-widths of an input's limits; one way and then back by so much is chatter
# Of the way to the nearest safe command, in each step. With less the state falls back from the
# edge until the wish is safe for a step, and as that must pass, the swings grow again.
_FOLLOW = 0.5
_UNCHANGED = 0.01  # of a swing
_CALM_FOR = 50  # steps with no intervention, after which the nearest command goes out again


class ChatterSuppressor:
    """Once an input has chattered, lets it approach the edge of the safe commands slowly."""

    def __init__(self, half_widths: Array) -> None:
        self._swing = _SWING * half_widths
        self.forget()

    def forget(self) -> None:
        """Start afresh."""
        self._sent: Array | None = None
        nothing: Array = np.zeros(len(self._swing))
        self._wish = self._last_nominal = self._move = nothing
        self._held_back = False
        self._calm_left = 0

    def propose(self, wish: Array, nearest: Array) -> Array | None:
        """Return a command to try in place of the nearest safe one, if that would chatter."""
        self._wish, self._held_back = wish, True
        if self._sent is None:
            return None
        move = self._unasked(nearest - self._sent)
        if (move * self._move < -(self._swing**2)).any():
            self._calm_left = _CALM_FOR
        if not self._calm_left:
            return None
        # An input that the filter left as wished is not held up by the others.
        changed = np.abs(nearest - wish) > _UNCHANGED * self._swing
        return np.where(changed, self._sent + _FOLLOW * (nearest - self._sent), nearest)

    def passed(self, wish: Array) -> None:
        """Take a wish that no state limit held back."""
        self._wish = wish

    def sent(self, command: Array) -> None:
        """Take the command that went out."""
        if self._sent is not None:
            self._move = self._unasked(command - self._sent)
        if self._calm_left:
            self._calm_left = _CALM_FOR if self._held_back else self._calm_left - 1
        self._sent, self._last_nominal, self._held_back = command, self._wish, False

    def _unasked(self, move: Array) -> Array:
        """Return a move, but for the inputs whose wish jumped too."""
        return move * (np.abs(self._wish - self._last_nominal) < self._swing)
