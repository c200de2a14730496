"""The commands that make a machine's samples worth learning from."""

from collections import deque
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..model.problem import Problem
from .settings import SupervisorSettings, within_input_limits

_NOISE_BLOCK = 256  # samples of noise drawn at once


class Dither:
    """Its noise depends only on the seed and on `sample`, the count of states."""

    def __init__(self, problem: Problem, settings: SupervisorSettings) -> None:
        self._problem, self._settings = problem, settings
        self._explores = bool(settings.exploration.any())
        delay = problem.input_delay
        self._in_flight = deque([settings.fallback_command] * delay, maxlen=delay)
        self._origin = problem.layout().steady(problem.operating_state, problem.operating_input)

    def sent(self, command: Array) -> None:
        """Take each command that goes out."""
        self._in_flight.append(command)

    def collecting(self, state: Array, sample: int) -> Array:
        """Return the bootstrap gain's command, plus dither while the state is inside its limits."""
        problem, settings = self._problem, self._settings
        deviation = np.concatenate([state, *self._in_flight]) - self._origin
        command = problem.operating_input + settings.bootstrap_gain @ deviation
        if problem.state_limits.contains(state):
            command += settings.dither * self._noise(sample)
        return within_input_limits(problem, command)

    def exploring(self, sample: int) -> Array | None:
        """Return the dither for a guard to add, if the user has asked for any."""
        return self._settings.exploration * self._noise(sample) if self._explores else None

    def _noise(self, sample: int) -> Array:
        block, row = divmod(sample, _NOISE_BLOCK)
        return _noise_block(self._settings.seed, block, len(self._problem.inputs))[row]


@lru_cache(maxsize=2)
def _noise_block(seed: int, block: int, inputs: int) -> Array:
    return np.random.default_rng([seed, block]).uniform(-1, 1, (_NOISE_BLOCK, inputs))
