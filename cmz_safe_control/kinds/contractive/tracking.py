"""Commands that bring a machine to a set-point under a contractive certificate's gain.

This only proposes: the filter decides what goes out. In scaled coordinates the command is
`v = K s + r`. The central model then settles at `s = (I - Φ)⁻¹ (G r + f + bias)`, where
`Φ = F + G K` and `bias` is the lasting error of its predictions. The offset r is chosen so that
this state is nearest to the set-point, among those that can be held.
"""

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Array, Indices
from ...sets.projection import nearest_point
from .certificate import Certificate

_FASTEST_LEARNING = 0.1  # of the bias in each step; quicker, and the noise would be taken for one
_LEARNING_SPEED = 0.5  # of the loop's own, so that learning cannot unsettle it
_NO_EFFECT = 1e-2  # a steady state that moves so little beside the rest, like a speed, is fixed
_TIE_BREAK = 1e-3  # the weight of staying near the operating point, where the aim leaves a choice
_REACHED = 1e-4  # of the limits: a set-point that is missed by less was not moved


class Tracker:
    """Proposes a command for each sample, and learns the bias from each step."""

    def __init__(self, certificate: Certificate) -> None:
        design = certificate.design()
        loop, model_set = design.loop, design.loop.model_set
        self._measured = n = len(loop.problem.states)
        self._origin, self._scale = certificate.operating_state, loop.scale
        self._trim, self._input_scale = certificate.operating_input, model_set.scaling.input_scale
        self._gain = gain = design.gain
        self._transition, self._effect, self._drift = loop.linear(model_set.centre)
        self._drift = self._drift + np.pad(model_set.noise.center, (0, len(loop.scale) - n))
        closed = self._transition + self._effect @ gain
        speed = 1 - np.abs(np.linalg.eigvals(closed)).max()
        self._learning = min(_LEARNING_SPEED * float(speed), _FASTEST_LEARNING)
        self._bias = np.zeros(len(loop.scale))

        # A steady [s; v] is `settle·(f + bias) + directions·q`, with orthonormal directions.
        settle = np.linalg.inv(np.eye(len(closed)) - closed)
        self._settle = np.vstack([settle, gain @ settle])
        by_offset = self._settle @ self._effect
        by_offset[len(closed) :] += np.eye(len(gain))
        self._directions = np.linalg.qr(by_offset)[0]

        # It can be held if the noise cannot take it out of the set, and v is inside its limits.
        facets, (input_rows, input_room) = design.shape.rows, loop.input_room
        self._limits = block_diag(facets, input_rows)
        noise = np.abs(facets[:, :n] @ model_set.noise.generators).sum(axis=1)
        self._room = np.concatenate([1 - noise, input_room])
        self._own_limits = block_diag(loop.state_rows, input_rows)
        self._own_room = np.concatenate([np.ones(len(loop.state_rows)), input_room])
        self._own_names = loop.state_names + loop.input_names
        self._aimed: tuple[bytes, Array, Array] | None = None

    def learn(self, before: Array, command: Array, after: Array) -> None:
        """Take a step from one z to the next, in the user's units."""
        predicted = self._transition @ self._scaled(before) + self._drift + self._bias
        predicted += self._effect @ ((command - self._trim) / self._input_scale)
        self._bias += self._learning * (self._scaled(after) - predicted)

    def forget(self) -> None:
        """Drop the bias."""
        self._bias[:] = 0.0

    def command(self, z: Array, which: Indices, aim: Array) -> tuple[Array, str]:
        """Return a command, and the name of the limit that keeps it from the aim, if one does."""
        size = len(self._scale)
        at_rest = self._settle @ (self._drift + self._bias)
        at_rest -= self._directions @ (
            self._directions.T @ at_rest
        )  # the steady [s; v] nearest to zero
        directions, to_move = self._directions_for(which)
        target = to_move @ ((aim - self._origin[which]) / self._scale[which] - at_rest[which])
        move = nearest_point(self._limits @ directions, self._room - self._limits @ at_rest, target)
        if move is None:  # nothing can be held under such a bias, so leave it to the gain
            move = np.zeros(len(target))
        steady = at_rest + directions @ move
        v = steady[size:] + self._gain @ (self._scaled(z) - steady[:size])
        command = self._trim + self._input_scale * v
        if np.abs(directions[which] @ (move - target)).max() <= _REACHED:
            return command, ""
        # Of the machine's own limits, name the first that the way on to the aim would meet.
        left = np.maximum(self._own_room - self._own_limits @ steady, _REACHED)
        urgency = self._own_limits @ directions @ (target - move) / left
        return command, self._own_names[int(urgency.argmax())]

    def _directions_for(self, which: Indices) -> tuple[Array, Array]:
        """Return the directions of the steady [s; v], and the map from an aim to a move in them.

        They are scaled so that the distance between two moves is that between the aimed states.
        """
        if self._aimed is None or self._aimed[0] != which.tobytes():
            inputs = self._directions.shape[1]
            to_aim, effects, turned = np.linalg.svd(self._directions[which])
            useful = int((effects > _NO_EFFECT).sum())
            weights = np.r_[effects[:useful], np.full(inputs - useful, _TIE_BREAK)]
            to_move = np.zeros((inputs, len(which)))
            to_move[:useful] = to_aim.T[:useful]
            self._aimed = which.tobytes(), self._directions @ turned.T / weights, to_move
        return self._aimed[1:]

    def _scaled(self, z: Array) -> Array:
        return (z - self._origin) / self._scale
