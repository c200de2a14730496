"""A guard around a Gymnasium environment. It needs the extra `gymnasium`."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .guard.guard import Guard
from .kinds.base.certificate import AnyCertificate


class GuardWrapper(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Filters each action. One step of the environment must be one sample of the problem.

    `info["guard"]` has the fields of the guard's answer, whose `command` is the action that was
    taken. The spaces stay as they are, and the guard is reset with each episode. With 32-bit
    spaces, the problem's disturbance and estimation error must also cover their rounding.

    Args:
        env: Its action space must be a `Box` of floats that holds the problem's input limits.
        certificate: Of any kind. Set `certificate` to a better one, and the next episode uses it.
        state_of: Turns an observation into the problem's states. By default they are the same.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        certificate: AnyCertificate,
        state_of: Callable[[Any], ArrayLike] = np.ravel,
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, certificate=certificate, state_of=state_of, _disable_deepcopy=True
        )
        gymnasium.Wrapper.__init__(self, env)
        self.certificate, self.guard, self._state_of = certificate, Guard(certificate), state_of
        self._space: Any = env.action_space
        problem = certificate.problem
        space: Any = self._space
        is_box = isinstance(env.action_space, gymnasium.spaces.Box)
        if not (is_box and space.dtype.kind == "f" and space.low.size == len(problem.inputs)):
            raise InputError(f"the action space must be a Box of {len(problem.inputs)} float(s)")
        limits, unlimited = problem.input_limits, np.full(len(problem.inputs), np.inf)
        ends = np.array(limits.bounding_box() if limits else (-unlimited, unlimited), space.dtype)
        if (ends[0] < space.low.ravel()).any() or (ends[1] > space.high.ravel()).any():
            raise InputError("the problem's input_limits must lie inside the action space")
        self._state: ArrayLike | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if self.guard.certificate is not self.certificate:
            self.guard = Guard(self.certificate)
        self.guard.reset()
        self._state = np.array(self._state_of(observation))
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._state is None:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        self.guard.see(self._state)
        answer = self.guard.filter(np.ravel(action))
        taken = answer.command.astype(self._space.dtype).reshape(self._space.shape)
        self.guard.sent(taken.ravel())
        observation, reward, terminated, truncated, info = self.env.step(taken)
        self._state = np.array(self._state_of(observation))
        report = answer._asdict() | {"command": taken.copy()}
        return observation, reward, terminated, truncated, info | {"guard": report}
