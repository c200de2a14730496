"""The guard: what stands between a controller and its machine, for every kind of certificate."""

import copy
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import capacity
from ..arrays import Array
from ..errors import InputError
from ..kinds.base.certificate import AnyCertificate
from ..kinds.base.filter import Answer, Interventions, Sensors
from ..kinds.registry import kind_of
from ..model.keep_out import zone_at
from ..model.wording import limit_names
from .violation_monitor import ViolationMonitor

POLICIES = ("retreat", "fallback", "relearn")


class Guard:
    """A safety filter that passes safe commands unchanged and replaces the rest.

    Call `step`, `track` or `observe` once in every sample, and send each answer. The guard
    remembers past samples and the commands in flight, and tests every step against the
    certificate's error bound. States and commands are in the problem's order and units.

    Args:
        certificate: A certificate of any kind, which is trusted. Check one from elsewhere with
            `check_certificate` first.
        on_contradiction: What follows an error past its bound. "fallback" and "relearn" withdraw
            the certificate at once. "retreat" does so only if errors persist, are gross, or twice
            cost a limit. The default is to retreat with a fence or an estimated tube. After a
            withdrawal the guard still does its best, uncertified.
        retry_refused: Whether a tube tries a refused command again in every sample, which may
            chatter. Otherwise it waits until the command changes, or no limit has been in the way
            for ten samples.
        keep_direction: Whether a tube scales the whole command, so that all joints slow together,
            for as long as that is safe.

    Raises:
        InputError: The certificate or the policy is not one.
    """

    def __init__(
        self,
        certificate: AnyCertificate,
        on_contradiction: str = "",
        *,
        retry_refused: bool = False,
        keep_direction: bool = False,
    ) -> None:
        if not isinstance(certificate, AnyCertificate):
            raise InputError("Guard takes a certificate, from `learn` or `load_certificate`")
        if on_contradiction not in ("", *POLICIES):
            raise InputError(f"on_contradiction must be one of {', '.join(POLICIES)}")
        self.certificate = certificate
        self._states, self._inputs = certificate.problem.states, certificate.problem.inputs
        self._filter = kind_of(certificate.problem).load_filter()(certificate)
        self._filter.configure(Interventions(retry_refused, keep_direction))
        tolerant = on_contradiction == "retreat" if on_contradiction else certificate.retreats
        self._monitor = ViolationMonitor(tolerant)
        self._exempt_steps = 0
        self._doubt = ""
        self.surprise = ""

    @property
    def withdrawal(self) -> str:
        """Why the certificate is no longer believed, or nothing. Only `reset` clears it."""
        return self._monitor.withdrawal

    @property
    def memory(self) -> int:
        """How many later predictions one bad measurement spoils."""
        return self._filter.memory

    @property
    def warm_up(self) -> int:
        """For how many samples after a start or a gap it may be `warming_up`."""
        return self._filter.warm_up

    @property
    def warming_up(self) -> bool:
        """Whether it has seen too few samples, since a start or a gap, to certify anything."""
        return self._filter.warming_up

    def observe(self, state: ArrayLike, command: ArrayLike) -> None:
        """Take a sample in which another controller had the machine.

        That controller may go where nothing is guaranteed, so the step cannot cause a withdrawal.

        Args:
            state: What is measured now.
            command: What the other controller sends now.

        Raises:
            InputError: An argument is not finite, or has the wrong size.
        """
        acted = self._command(command)
        if acted is None:
            raise InputError("an observed command must be finite; call reset() if it is not known")
        measured = self._state(state)
        self._filter.exempt()
        self._filter.see(measured)
        self._filter.sent(acted)

    def step(self, state: ArrayLike, command: ArrayLike) -> Answer:
        """Return the command if it is safe, and otherwise a safe one near it.

        Args:
            state: What is measured now, one sample after the last call.
            command: The nominal command. One that is not finite counts as none.

        Raises:
            InputError: The state is not finite, or an argument has the wrong size.
        """
        nominal = self._command(command)
        self.see(state)
        answer = (
            self._filter_nominal(nominal)
            if nominal is None or self._doubt
            else self._filter.filter(nominal)
        )
        self._filter.sent(answer.command.copy())
        return answer

    def would_pass(self, state: ArrayLike, command: ArrayLike) -> bool:
        """Say whether `step(state, command)` would pass the command unchanged and certified.

        It works on a copy of the guard, so it changes nothing, and takes milliseconds.
        """
        twin = copy.deepcopy(self, {id(self.certificate): self.certificate})
        answer = twin.step(state, command)
        return answer.certified and not answer.intervened

    def track(self, state: ArrayLike, set_point: Mapping[str, float]) -> Answer:
        """Steer to a set-point, or as near to it as is safe.

        Args:
            state: What is measured now, one sample after the last call.
            set_point: The values of one or more states, by name.

        Raises:
            InputError: A name is unknown, a value is not finite, or the certificate is a fence.
        """
        aim = self._aim(set_point)
        self.see(state)
        answer = self._decide(None, self._filter.track, *aim)
        self.sent(answer.command)
        return answer

    def update_localization(self, transform: ArrayLike, age: float = 0.0) -> None:
        """Take the localiser's word on where a fence lies. It counts from the next state on.

        Args:
            transform: The x (m), y (m) and yaw (rad) of the odometry's frame in the fence's, as
                AMCL gives it. A repeat of the last one is no new correction.
            age: The seconds from the correction to the next state.

        Raises:
            InputError: The problem has no `fence.localization_error`, or a value is not finite.
        """
        self._sensors("fence.localization_error").update_localization(transform, age)

    def update_scan(
        self,
        name: str,
        angles: ArrayLike,
        ranges: ArrayLike,
        age: float = 0.0,
        *,
        duration: float = 0.0,
        mount: ArrayLike | None = None,
    ) -> None:
        """Take a laser's scan. It counts from the next state on.

        Args:
            name: The laser's name in `fence.scans`.
            angles: Each beam's angle to the left of the mount's yaw, in radians, as seen from
                above. They rise or fall, in the order in which the beams were taken.
            ranges: Metres. -inf is too close, +inf is no return, and NaN is an error.
            age: The seconds from the first beam to the next state.
            duration: The seconds from the first beam to the last.
            mount: The laser's x, y and yaw on the robot, in place of the problem's.

        Raises:
            InputError: The laser is unknown or the scan is malformed. The last one then stays.
        """
        self._sensors("fence.scans").update_scan(name, angles, ranges, age, duration, mount)

    def dock(self, speed: float) -> None:
        """Let the robot ignore its map and lasers up to `speed` m/s, uncertified; 0 ends that.

        Polygons and masks still hold, and a source that is silent still stops the robot.

        Raises:
            InputError: The speed is negative, or the fence has neither a map nor lasers.
        """
        if not (isinstance(speed, Real) and 0 <= float(speed) < capacity.MAX_MAGNITUDE):
            raise InputError("the docking speed must be zero or more, in m/s")
        self._filter.dock(float(speed))

    def drawing(self) -> dict[str, list[Any]]:
        """Return a fence's footprint, swept stop and limiting point, in the robot's frame."""
        return self._filter.drawing()

    def take_over_from(self, other: "Guard") -> None:
        """Take the sensor readings of an `other` guard of the same problem, to replace it."""
        if (sensors := other._filter.sensors()) is not None:
            self._filter.take_sensors(sensors)

    def reset(self) -> None:
        """Forget the past, as after a gap, and any withdrawal with it."""
        self._filter.reset()
        self._exempt_steps = 0
        self._monitor = ViolationMonitor(self._monitor.tolerant)

    # A caller that sends commands itself takes the same sample in three parts: `see`, one of the
    # decisions, and `sent`.

    def see(self, state: ArrayLike, excused: bool = False) -> None:
        """Take the next measurement, and test the step that led to it.

        `surprise` then says how the step's error exceeded its bound, or is empty.

        Args:
            state: What is measured now.
            excused: Whether the step was off time. It then cannot cause a withdrawal.

        Raises:
            InputError: The state is not finite, or has the wrong size.
        """
        measured = self._state(state)
        if excused:
            self._filter.exempt()
        violation = self._filter.see(measured)
        self.surprise = "" if violation is None else violation.text
        if excused or self._exempt_steps:
            self._exempt_steps = self._filter.memory + 1 if excused else self._exempt_steps - 1
        if not self._exempt_steps:
            self._monitor.record(violation)
            if self._monitor.is_alert:
                self._monitor.record_limit(self._crossed(measured))
        self._doubt = self.surprise
        if self._monitor.withdrawal:
            self._doubt = f"the certificate is withdrawn: {self.withdrawal}"

    def filter(self, command: ArrayLike) -> Answer:
        """Answer a nominal `command` for the state just seen, as `step` does."""
        return self._filter_nominal(self._command(command))

    def steer(self, set_point: Mapping[str, float]) -> Answer:
        """Answer a `set_point` for the state just seen, as `track` does."""
        return self._decide(None, self._filter.track, *self._aim(set_point))

    def hold(self, dither: Array | None = None) -> Answer:
        """Decide with no nominal command, adding as much of a `dither` on the inputs as is safe."""
        noise = np.zeros(len(self._inputs)) if dither is None else dither
        return self._decide(None, self._filter.hold, noise)

    def covers(self) -> bool:
        """Say whether a certified command exists for the state just seen."""
        return not self._doubt and self._filter.covers()

    def sent(self, command: Array) -> None:
        """Take the command that really went out."""
        self._filter.sent(np.array(command, dtype=float))

    def lost_state(self, state: ArrayLike | None) -> Array | None:
        """Estimate the one state that was lost before this one, while the last command was held.

        `observe` that estimate with the held command, and go on. None says that the certificate's
        bound does not cover it now: call `gap` instead. With no `state`, this is the model's
        prediction of the next one, which no bound covers.
        """
        return self._filter.lost_state(None if state is None else self._state(state))

    def gap(self) -> None:
        """Forget the past samples. A withdrawal stands."""
        self._filter.forget()
        self._exempt_steps = 0

    def _sensors(self, key: str) -> Sensors:
        if (sensors := self._filter.sensors()) is None:
            raise InputError(f"the certificate's problem has no {key}")
        return sensors

    def _filter_nominal(self, nominal: Array | None) -> Answer:
        if nominal is None:
            return self.hold()._replace(intervened=True, limit="the command is not finite")
        return self._decide(nominal, self._filter.filter, nominal)

    def _decide(self, nominal: Array | None, decide: Callable[..., Answer], *given: Any) -> Answer:
        if not self._doubt:
            return decide(*given)
        if self.withdrawal:
            answer = self._filter.retreat(None)
        else:
            answer = decide(*given) if self._exempt_steps else self._filter.retreat(nominal)
        changed = (
            answer.intervened if nominal is None else not np.array_equal(answer.command, nominal)
        )
        limit = (answer.limit or "error bound") if changed else ""
        return Answer(answer.command, False, changed, limit, self._doubt)

    def _crossed(self, state: Array) -> str:
        """Return a state limit or a zone that the true state may have crossed, or nothing."""
        problem = self.certificate.problem
        if (limits := problem.enforced_limits) is None:
            return ""
        excess = limits.H @ state + np.abs(limits.H) @ problem.estimation_error - limits.h
        if excess.max() <= 0:
            return zone_at(problem.keep_out, state, problem.estimation_error)
        return limit_names(limits, problem.states, "state_limits")[int(excess.argmax())]

    def _state(self, state: ArrayLike) -> Array:
        measured = _vector(state, "state", self._states)
        if not sum(map(abs, measured.tolist())) < capacity.MAX_MAGNITUDE:
            self.gap()
            raise InputError("the state must be finite; stop the machine, or measure it again")
        return measured

    def _command(self, command: ArrayLike) -> Array | None:
        nominal = _vector(command, "command", self._inputs)
        if sum(map(abs, nominal.tolist())) < capacity.MAX_MAGNITUDE:
            return nominal
        largest = capacity.MAX_MAGNITUDE
        return nominal.clip(-largest, largest) if np.isfinite(nominal).all() else None

    def _aim(self, set_point: Mapping[str, float]) -> tuple[Any, Array]:
        names = ", ".join(self._states)
        if not isinstance(set_point, Mapping) or not set_point:
            raise InputError(f"a set-point maps one or more of {names} to a value")
        for name, value in set_point.items():
            if name not in self._states:
                raise InputError(f"the set-point names {name!r}, but the states are {names}")
            if not (isinstance(value, Real) and abs(float(value)) < capacity.MAX_MAGNITUDE):
                raise InputError(f"the set-point for {name} must be a finite number")
        which = np.array([self._states.index(name) for name in set_point], dtype=np.intp)
        return which, np.array(list(set_point.values()), dtype=float)


def _vector(values: ArrayLike, what: str, names: tuple[str, ...]) -> Array:
    try:
        vector = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the {what} must be a list of numbers") from None
    if vector.shape != (len(names),):
        raise InputError(f"the {what} must have {len(names)} entries: {', '.join(names)}")
    return vector
