"""The fallback command: a constant, or for position commands the place where the machine is."""

import numpy as np

from ..arrays import Array
from ..kinds.base.certificate import AnyCertificate
from ..kinds.base.rest import FAR, are_positions
from ..model.problem import Problem
from .settings import SupervisorSettings

# Both are shares of an input's range.
_CARRIED = 0.1  # a held machine that is further off was moved by something else
_OUTSIDE = 0.02  # clipping a position by more than this would be a jump
_REMEDY = "If the commands are positions, set hold_states, and otherwise check fallback_command"


class Fallback:
    """Latches a held position once. Following the measurements would let a loaded joint sink."""

    def __init__(self, problem: Problem, settings: SupervisorSettings) -> None:
        self._inputs, self._settings = problem.inputs, settings
        self._held, self._places = list(settings.hold_states), list(settings.hold_states.values())
        self._ends = np.full((2, len(problem.inputs)), [[-np.inf], [np.inf]])
        if problem.input_limits is not None:
            self._ends = np.array(problem.input_limits.bounding_box())
        self._widths = np.ptp(self._ends, axis=0)
        self.forget()

    def forget(self) -> None:
        """Take it that the machine may be anywhere."""
        self._state: Array | None = None
        self._latched: Array | None = None
        self._is_driven = False

    def see(self, state: Array, follows: bool) -> None:
        """Take the next `state`. Unless it `follows` the last, the machine may have been moved."""
        self._state = state
        if self._latched is not None:
            moved = np.abs(self._here() - self._latched) > _CARRIED * self._widths
            if moved.any() or not follows:
                self._latched = None

    def release(self) -> None:
        """Note that another command has gone out."""
        self._latched, self._is_driven = None, True

    @property
    def is_known(self) -> bool:
        """Whether there is a command. A position cannot be held before it has been measured."""
        return not self._held or self._state is not None

    def command(self) -> Array:
        """Return the command. A held position is not clipped, as that would move the machine."""
        if not self._held:
            return self._settings.fallback_command
        if self._latched is None:
            self._latched, self._is_driven = self._here(), False
        return self._latched

    def out_of_reach(self) -> str:
        """Say why a held machine must stay held, if any command inside the limits is a jump."""
        if not self._held or self._is_driven:
            return ""
        here = self._here()
        excess = np.abs(here - here.clip(*self._ends)) / self._widths
        if excess.max() <= _OUTSIDE:
            return ""
        place = int(excess.argmax())
        return (
            f"{self._inputs[place]} stands at {here[place]:.3g}, outside input_limits; "
            "bring the machine inside them by other means"
        )

    def warning(self, certificate: AnyCertificate | None, present: Array | None) -> str:
        """Say how a constant would throw the machine from its `present` command, if it would.

        A jump to the command under which the model rests, such as a speed of zero, is a stop.

        Args:
            certificate: The one in use, if any. Its model says which command holds the machine
                still.
            present: The last command, or None if the machine is resting.
        """
        constant = self._settings.fallback_command
        if self._settings.sends_twist:
            return ""
        if present is None or self._state is None:
            far = np.zeros(len(constant), dtype=bool)
            if certificate is not None:
                far = are_positions(certificate)
            how = "wherever the machine is, though another place needs another command"
        else:
            far = np.abs(present - constant) > FAR * self._widths
            if certificate is not None:
                resting = certificate.resting_commands() @ np.r_[self._state, 1.0]
                far &= np.abs(resting - constant) > FAR * self._widths / 2
            how = "from a command that is far from it"
        far[self._held] = False
        if not far.any():
            return ""
        place = int(far.argmax())
        return f"a fallback would set {self._inputs[place]} to {constant[place]:g} {how}. {_REMEDY}"

    def _here(self) -> Array:
        assert self._state is not None
        command = self._settings.fallback_command.copy()
        command[self._held] = self._state[self._places] + self._settings.hold_offset[self._held]
        return command
