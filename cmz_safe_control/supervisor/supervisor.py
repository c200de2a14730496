"""The controller's loop, as a plain class that is told the time in nanoseconds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..model.problem import Problem
from .certificate_store import CertificateStore
from .deadline_monitor import DeadlineMonitor
from .dither import Dither
from .fallback import Fallback
from .mode_selection import ModeSelector
from .nominal_commands import NominalCommands
from .sample_monitor import SampleMonitor
from .sensor_feed import SensorFeed
from .settings import SupervisorSettings
from .state_gate import Arrival, StateGate
from .steps import Decision, Mode, Step

# Samples of a timeout in which a held position is repeated. Later the machine may be elsewhere.
_HOLD_REPEATS = 10


@dataclass
class Counts:
    """What has happened since the supervisor started."""

    states_accepted: int = 0
    states_refused: int = 0
    timeouts: int = 0
    late_commands: int = 0
    skipped_transitions: int = 0
    interventions: int = 0


class _Sample(NamedTuple):
    """The state that is being answered. The default stands for none."""

    stamp: int
    state: Array = np.zeros(0)
    follows: bool = False
    lateness: str = ""


class Supervisor:
    """Answers states with commands, and says truthfully what stands behind each.

    For each state call `decide`, send the command, then call `sent`. Call `poll` often, and send
    the input of any step that it or `deactivate` returns. Certificates go to `store`.
    """

    def __init__(self, problem: Problem, settings: SupervisorSettings, session: int = 0) -> None:
        self.store = CertificateStore(settings.on_contradiction == "relearn")
        self.nominal_commands = NominalCommands(problem, settings)
        self.deadlines = DeadlineMonitor(settings, problem.input_delay)
        self.sensors = SensorFeed(problem, settings.base_frame)
        self.counts = Counts()
        self.mode, self.cause = Mode.WAITING, "the controller is not active"
        self.state_refusal = self.limit = ""
        self.active = False
        self._settings, self._session = settings, session
        self._gate = StateGate(problem, settings)
        self._monitor = SampleMonitor(self.store, self.deadlines, settings.cruises)
        self._dither = Dither(problem, settings)
        self._fallback = Fallback(problem, settings)
        self._selector = ModeSelector(
            settings,
            self.store,
            self.nominal_commands,
            self.deadlines,
            self._dither,
            self._fallback,
        )
        self._sequence = 0
        self._answering = _Sample(0)
        self._last_fallback: int | None = None  # of those sent with no state, since the last state
        self._timed_out_at = 0
        self._samples_to_speed = settings.starting_samples
        self._last_command, self._traits = settings.fallback_command, problem.traits

    @property
    def contraction(self) -> float:
        """The contraction of the certificate in use, or NaN."""
        held = self.store.in_use
        return math.nan if held is None else float(held.certificate.contraction)

    @property
    def frame(self) -> str:
        """The frame of a fenced robot's pose, if it is known."""
        return self._gate.frame

    def standing(self) -> tuple[Mode, str]:
        """Return the mode and its cause now. A withdrawal does not wait for the next state."""
        if self.mode is Mode.CERTIFIED and self.store.in_use is None:
            return Mode.WAITING, "the certificate has just been withdrawn"
        return self.mode, self.cause

    def fallback_warning(self) -> str:
        """Say how the fallback command would throw the machine, if it would. An estimate."""
        held = self.store.in_use
        is_resting = self.mode in (Mode.WAITING, Mode.FALLBACK)
        present = None if is_resting else self._last_command
        return self._fallback.warning(held.certificate if held else None, present)

    def activate(self, now: int) -> None:
        """Start answering states, at the time `now`."""
        self.active, self._last_fallback = True, None
        self.nominal_commands.forget()
        self._gate.reset()
        self._fallback.forget()
        self._read_clock(now)
        self.mode, self.cause = Mode.WAITING, "no state has come yet"

    def deactivate(self, now: int, cause: str) -> Step | None:
        """Stop answering at the time `now`, and return any last step to send, with this `cause`."""
        if not self.active:
            return None
        self.active = False
        return self._fall_back(now, Mode.FALLBACK, cause)

    def rearm(self) -> None:
        """Take the withdrawn certificate back, and rest until commanded.

        Raises:
            InputError: There is no withdrawn certificate to take back.
        """
        if not self.store.withdrawal:
            raise InputError("no certificate is withdrawn, so nothing has changed")
        if self.store.withdrawn is None:
            raise InputError("there is no certificate to take back; send the learner a goal")
        self.store.reinstate()
        self.rest_until_commanded()

    def rest_until_commanded(self) -> None:
        """Send the fallback command until the next nominal command or set-point."""
        self.nominal_commands.await_command()
        self._monitor.rearmed()
        self.mode, self.cause = Mode.WAITING, self.nominal_commands.reason_to_rest(0)

    def set_nominal(
        self, command: ArrayLike, now: int, stamp: int = 0, moving: bool = True
    ) -> None:
        """Take the command that another controller wants.

        Args:
            command: The inputs, in the problem's order and units.
            now: The node's clock.
            stamp: The message's stamp, or 0 if it has none.
            moving: Whether its Twist asks for the motion in `twist_constants`.
        """
        self._read_clock(now)
        self.nominal_commands.take_nominal(command, now, stamp, moving)

    def set_point(self, names: Sequence[str], values: Sequence[float], now: int) -> None:
        """Take the `values` to steer the states with these `names` to, at the time `now`."""
        self._read_clock(now)
        self.nominal_commands.take_set_point(names, values)

    def decide(
        self, values: ArrayLike, stamp: int, now: int, frame: str | None = None
    ) -> Decision | None:
        """Return the answer to a state, or None if the state must not be acted on.

        Args:
            values: The state, in the problem's order and units.
            stamp: When it was measured, in nanoseconds.
            now: The node's clock, in nanoseconds.
            frame: The frame of its message, or None if it came in none.
        """
        if not self.active:
            return None
        self._read_clock(now)
        state = np.array(values, dtype=np.float64)
        arrival = self._gate.admit(state, stamp, now, frame)
        if isinstance(arrival, str):
            self.state_refusal = arrival
            self.counts.states_refused += 1
            return None
        self._fallback.see(state, follows=self._last_fallback is None)
        if self._is_silent:
            self.mode, self.cause = Mode.WAITING, "nothing is sent before the first command"
            return None
        if self._last_fallback is None:
            arrival = self._monitor.bridged(state, arrival)
        lateness = self._gate.lateness(stamp, now) or arrival.off_rate
        if self._last_fallback is not None:  # that command acted, whatever the stamps say
            arrival, self._last_fallback = Arrival(follows=False), None
        held = self.store.in_use
        unplaced = held and self.sensors.feed(held.guard, state.tolist(), stamp, self._gate.frame)
        follows = self._monitor.see(state, arrival, self._sequence, stamp)
        if self.counts.states_accepted and not self.deadlines.knows_input:
            self.counts.skipped_transitions += 1
        self.store.switch_if_covered(self.deadlines.timely_samples)
        self._answering = _Sample(stamp, state, follows, lateness)
        if unplaced:
            return Decision(self._fallback.command(), Mode.FALLBACK, unplaced)
        decision = self._selector.choose(state, self.counts.states_accepted, lateness, now)
        if self._samples_to_speed and not decision.at_rest and self.store.in_use is not None:
            cause = "the robot is given start_time to reach twist_constants"
            return decision._replace(mode=Mode.STARTING, cause=cause)
        return decision

    def sent(self, decision: Decision, now: int) -> Step:
        """Record that the last `decision`'s command went out at the time `now`; return its step."""
        sample = self._answering
        self.counts.states_accepted += 1
        self.counts.interventions += bool(decision.limit)
        late = self._gate.lateness(sample.stamp, now)
        if late:
            self.counts.late_commands += 1
            if decision.mode is Mode.CERTIFIED:
                decision = decision._replace(mode=Mode.LATE, cause=late)
        acted = self._acted(decision.command, now - sample.stamp) if late else decision.command
        # Such a model was fitted to the mean input of each sample, so the next one rests on it.
        is_known = (
            self._settings.covers_latency and 0 < now - sample.stamp < self._settings.sample_time
        )
        self._monitor.sent(decision, acted, is_known or not late, self._samples_to_speed > 0)
        self.deadlines.record(late or sample.lateness)
        return self._step(decision, sample, timely=not late)

    def poll(self, now: int) -> Step | None:
        """Return a fallback step if one is due `now`, which is once a sample after a timeout."""
        if not self.active:
            return None
        self._read_clock(now)
        if self.mode is Mode.CERTIFIED and self._gate.overdue(now):
            self.mode, self.cause = Mode.LATE, "the next state is overdue"
        if not self._gate.timed_out(now):
            return None
        period = self._settings.sample_time
        if self._last_fallback is None:
            self.counts.timeouts += 1
            self._timed_out_at = now
        elif 0 <= now - self._last_fallback < period:
            return None
        elif self._settings.hold_states and now - self._timed_out_at > _HOLD_REPEATS * period:
            self._fallback.forget()
        if not self.counts.states_accepted:
            return self._fall_back(now, Mode.WAITING, "no good state has come yet")
        timeout = self._settings.state_timeout / 1e9
        return self._fall_back(now, Mode.FALLBACK, f"timeout: no good state for {timeout:g} s")

    @property
    def _is_silent(self) -> bool:
        return self._settings.wait_for_command and not self.nominal_commands.commanded

    def _acted(self, command: Array, latency: int) -> Array:
        """Return the mean input over a sample whose command was late.

        A guard that infers hidden states from past commands would otherwise be misled for as long
        as it looks back. A fence needs the largest command instead, and keeps that itself.
        """
        if self._traits.covers_timing:
            return command
        share = min(max(latency / self._settings.sample_time, 0.0), 1.0)
        return command + share * (self._last_command - command)

    def _read_clock(self, now: int) -> None:
        if self._gate.clock_went_back(now):
            self.nominal_commands.forget()

    def _fall_back(self, now: int, mode: Mode, cause: str) -> Step | None:
        self._last_fallback = now
        if self._is_silent or not self._fallback.is_known:
            self.mode, self.cause = mode, cause
            return None
        decision = Decision(self._fallback.command(), mode, cause)
        return self._step(decision, _Sample(now), timely=False)

    def _step(self, decision: Decision, sample: _Sample, timely: bool) -> Step:
        self.mode, self.cause, self.limit = decision.mode, decision.cause, decision.limit
        self._last_command = decision.command
        self._dither.sent(decision.command)
        if decision.at_rest:
            self._samples_to_speed = self._settings.starting_samples
        else:
            self._samples_to_speed = max(self._samples_to_speed - 1, 0)
            self._fallback.release()
        self._sequence += 1
        return Step(
            stamp=sample.stamp,
            session=self._session,
            sequence=self._sequence - 1,
            state=sample.state,
            input=decision.command,
            mode=decision.mode,
            cause=decision.cause,
            contraction=self.contraction,
            intervened=bool(decision.limit),
            limit=decision.limit,
            timely=timely,
            follows=sample.follows,
            epoch=self.store.epoch,
            revision=self.store.revision,
            withdrawal=self.store.withdrawal,
            halted=self.store.halted,
        )
