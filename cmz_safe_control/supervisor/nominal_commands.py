"""What the user asks of the machine now: a nominal command, a set-point, or nothing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import capacity
from ..arrays import Array
from ..model.problem import Problem
from .settings import SupervisorSettings


class NominalCommands:
    """A nominal command rules while it is fresh. A set-point stands, and rules in between.

    A bad one of either also ends the last of its sort.
    """

    def __init__(self, problem: Problem, settings: SupervisorSettings) -> None:
        self.set_point: dict[str, float] = {}
        self.refused, self.refusal = 0, ""
        self._states, self._settings = problem.states, settings
        self._nominal: Array | None = None
        self._since = 0
        self._moving = True
        self.awaiting = False
        self.commanded = False  # ever

    def forget(self) -> None:
        """Drop both."""
        self._nominal, self.set_point = None, {}

    def await_command(self) -> None:
        """Drop both, and keep the machine at rest until another comes."""
        self.forget()
        self.awaiting = True

    def take_nominal(self, command: ArrayLike, now: int, stamp: int, moving: bool) -> None:
        """Take a command. `moving` is false for a Twist that does not ask for `twist_constants`."""
        values = np.array(command, dtype=np.float64)
        self._nominal, self._since = None, min(stamp, now) if stamp else now
        if values.shape != self._settings.fallback_command.shape or not _finite(values.tolist()):
            self.drop_nominal("it is not finite, or the wrong size")
        elif now - self._since > self._settings.nominal_timeout:
            self.drop_nominal("its stamp is older than nominal_timeout")
        else:
            self._nominal, self._moving, self.commanded = values, moving, True
            if moving or values.any():  # an all-zero Twist must not set off twist_constants
                self.awaiting = False

    def drop_nominal(self, reason: str) -> None:
        """Refuse a nominal command that could not be read."""
        self._nominal = None
        self._refuse(f"a nominal command: {reason}")

    def take_set_point(self, names: Sequence[str], values: Sequence[float]) -> None:
        """Take a set-point. One with no names ends the last."""
        if len(values) != len(names) or not _finite(values):
            self.drop_set_point("it needs one finite position for each name")
        elif len(set(names) & set(self._states)) != len(names):
            self.drop_set_point(f"it may name each of {', '.join(self._states)} once")
        elif names and self._settings.stop_unless_commanded:
            self.drop_set_point("with stop_unless_commanded, only nominal commands count")
        else:
            self.set_point = dict(zip(names, values, strict=True))
            self.commanded |= bool(names)

    def drop_set_point(self, reason: str) -> None:
        """Refuse the set-point."""
        self.set_point = {}
        self._refuse(f"a set-point: {reason}")

    def set_point_taken(self) -> None:
        """Note that a guard has steered to the set-point, which is then a command like any."""
        self.awaiting = False

    def nominal(self, now: int) -> Array | None:
        """Return the nominal command, if it is fresh."""
        return self._nominal if now - self._since <= self._settings.nominal_timeout else None

    def reason_to_rest(self, now: int) -> str:
        """Return why the machine must get the fallback command, whatever would be safe."""
        if self.awaiting and not self.set_point:
            return "re-armed, and not yet commanded"
        if not self._settings.stop_unless_commanded:
            is_silent = self.nominal(now) is None and not self.set_point
            holds = is_silent and self._settings.holds_in_silence
            return "held: there is no nominal command" if holds else ""
        if self.nominal(now) is None:
            return "stopped: there is no nominal command"
        return "" if self._moving else "stopped: the nominal command's speed is zero or reversed"

    def _refuse(self, what: str) -> None:
        self.refused, self.refusal = self.refused + 1, f"refused {what}"


def _finite(values: Sequence[float]) -> bool:
    return all(abs(value) < capacity.MAX_MAGNITUDE for value in values)
