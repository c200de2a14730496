"""How measurements, their history and the commands in flight make the model's state."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..arrays import Array, Indices

Item = TypeVar("Item")


@dataclass(frozen=True)
class StateLayout:
    """The model's state z: `history` measurements, newest first, then commands, oldest first.

    The commands are the `history - 1` that have acted, then the `delay` that are still in flight.
    With no history and no delay, z is the measurement.
    """

    measured: int
    inputs: int
    history: int = 1
    delay: int = 0

    @property
    def commands(self) -> int:
        """How many earlier commands z holds."""
        return self.history - 1 + self.delay

    @property
    def first_command(self) -> int:
        """The place in z at which the commands start."""
        return self.measured * self.history

    @property
    def size(self) -> int:
        """The length of z."""
        return self.first_command + self.inputs * self.commands

    @property
    def regressors(self) -> int:
        """How many leading entries of `[z; u]` bear on the next measurement."""
        return (self.measured + self.inputs) * self.history

    def steady(self, measurement: Array, command: Array) -> Array:
        """Return the z of a machine that has stood at this measurement under this command."""
        return np.concatenate([*[measurement] * self.history, *[command] * self.commands])

    def names(self, states: Sequence[Item], inputs: Sequence[Item]) -> list[Item]:
        """Return the state or the input behind each entry of z."""
        return [*states] * self.history + [*inputs] * self.commands

    @cached_property
    def carried(self) -> Indices:
        """The entries of `[z; u]` that follow the next measurement in the next z."""
        measurements = np.arange(self.first_command - self.measured)
        commands = np.arange(self.first_command + self.inputs, self.size + self.inputs)
        return np.concatenate([measurements, commands])

    def advance(self, z: Array, command: Array, measurement: Array) -> Array:
        """Return z one sample later."""
        return np.concatenate([measurement, np.concatenate([z, command])[self.carried]])


class Recollection:
    """The z of a running machine, built sample by sample.

    What has not been seen is filled in as if the machine had stood still, and `complete` is false.
    """

    def __init__(self, layout: StateLayout, resting_command: Array) -> None:
        self._layout = layout
        self._command = resting_command
        self.z: Array = np.zeros(0)
        self.forget()

    def forget(self) -> None:
        """Start afresh at the next measurement."""
        self._steps = -1
        self._answered = False

    @property
    def follows(self) -> bool:
        """Whether the next measurement will continue the run."""
        return self._answered

    @property
    def complete(self) -> bool:
        """Whether every entry of z was really seen."""
        return self._steps >= self._layout.commands

    def see(self, measurement: Array) -> Array:
        """Take the next measurement, and return z."""
        if self._answered:
            self.z = self._layout.advance(self.z, self._command, measurement)
            self._steps += 1
        else:
            self.z, self._steps = self._layout.steady(measurement, self._command), 0
        self._answered = False
        return self.z

    def sent(self, command: Array) -> None:
        """Take the command that answered the last measurement."""
        self._command, self._answered = command, self._steps >= 0
