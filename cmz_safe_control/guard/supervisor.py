"""Every decision of the controller, as a plain class that is told the time in nanoseconds."""

import math
from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import capacity
from ..arrays import Array
from ..errors import CmzError
from ..model.problem import Problem
from .custody import CheckedCertificate, Custody
from .state_gate import StateGate
from .steps import Mode, Step, UnbrokenRun
from .supervisor_settings import SupervisorSettings, within_input_limits

_NO_STATE = np.zeros(0)
_DITHER_BLOCK = 256


@dataclass
class Counts:
    """What has happened since the supervisor started."""

    states_accepted: int = 0
    states_refused: int = 0
    timeouts: int = 0
    late_commands: int = 0
    skipped_transitions: int = 0
    nominal_refused: int = 0
    interventions: int = 0


class Decision(NamedTuple):
    """A command that is still to be sent. Its mode stands only if it goes out in time."""

    command: Array
    mode: Mode
    cause: str = ""
    limit: str = ""

    @property
    def at_rest(self) -> bool:
        """Whether this is the fallback command."""
        return self.mode in (Mode.WAITING, Mode.FALLBACK)


class Supervisor:
    """Answers states with commands, and says truthfully what stands behind each.

    For each state call `decide`, send the command, then call `sent`. Call `poll` often, and send
    the input of any step that it or `deactivate` returns. Certificates go to `custody`.
    """

    def __init__(self, problem: Problem, settings: SupervisorSettings, session: int = 0) -> None:
        self.custody = Custody(settings.relearn)
        self.counts = Counts()
        self.mode, self.cause = Mode.WAITING, "the controller is not active"
        self.state_refusal = ""
        self._problem, self._settings, self._session = problem, settings, session
        self._excites, self._explores = settings.excites, bool(settings.exploration.any())
        self._gate = StateGate(len(problem.states), settings)
        self._run = UnbrokenRun(problem.input_delay)
        delay = problem.input_delay
        self._in_flight = deque([settings.fallback_command] * delay, maxlen=delay)
        self._operating_state = np.r_[
            problem.operating_state, np.tile(problem.operating_input, delay)
        ]
        self._active = False
        self._sequence = 0
        self._nominal: tuple[Array, int] | None = None
        self._last_fallback: int | None = None
        self._answering = (_NO_STATE, 0, False)  # the state, its stamp, and whether it follows
        self._suspect = False

    @property
    def contraction(self) -> float:
        """The contraction of the certificate in use, or NaN."""
        held = self.custody.in_use
        return math.nan if held is None else float(held.certificate.contraction)

    def standing(self) -> tuple[Mode, str]:
        """Return the mode and its cause now. A withdrawal does not wait for the next state."""
        if self.mode is Mode.CERTIFIED and self.custody.in_use is None:
            return Mode.WAITING, "the certificate has just been withdrawn"
        return self.mode, self.cause

    def activate(self, now: int) -> None:
        """Start answering states."""
        self._active, self._nominal, self._last_fallback = True, None, None
        self._gate.reset()
        self._read_clock(now)
        self.mode, self.cause = Mode.WAITING, "no state has come yet"

    def deactivate(self, now: int, cause: str) -> Step | None:
        """Stop answering, and return the last step to send, unless already stopped."""
        if not self._active:
            return None
        self._active = False
        return self._fall_back(now, Mode.FALLBACK, cause)

    def set_nominal(self, command: ArrayLike, now: int, stamp: int = 0) -> None:
        """Take the command that another controller wants. A bad one also ends the last one."""
        self._read_clock(now)
        values = np.array(command, dtype=np.float64)
        since = min(stamp, now) if stamp else now
        if (
            values.shape == self._settings.fallback_command.shape
            and all(abs(value) < capacity.MAX_MAGNITUDE for value in values.tolist())
            and now - since <= self._settings.nominal_timeout
        ):
            self._nominal = (values, since)
        else:
            self._nominal = None
            self.counts.nominal_refused += 1

    def decide(self, values: ArrayLike, stamp: int, now: int) -> Decision | None:
        """Return the answer to a state, or None if the state must not be acted on."""
        if not self._active:
            return None
        self._read_clock(now)
        state = np.array(values, dtype=np.float64)
        arrival = self._gate.admit(state, stamp, now)
        if isinstance(arrival, str):
            self.state_refusal = arrival
            self.counts.states_refused += 1
            return None
        # After a timeout the fallback command acted, whatever the stamps say.
        follows = arrival.follows and self._last_fallback is None
        follows = self._watch(state, stamp, follows)
        self._answering, self._last_fallback = (state, stamp, follows), None
        extended = np.concatenate([state, *self._in_flight]) if self._in_flight else state
        late = self._gate.lateness(stamp, now) or arrival.off_rate
        if self._run.in_flight_known:
            self.custody.switch_if_inside(extended)
        elif not late:
            late = "the commands in flight under input_delay are not known yet"
        if self.custody.in_use is None:
            return self._uncertified(state, extended)
        return self._filtered(self.custody.in_use, extended, late, now)

    def sent(self, decision: Decision, now: int) -> Step:
        """Record that the last decision's command has gone out, and return its step."""
        state, stamp, follows = self._answering
        self.counts.states_accepted += 1
        self.counts.interventions += bool(decision.limit)
        if late := self._gate.lateness(stamp, now):
            self.counts.late_commands += 1
            if decision.mode is Mode.CERTIFIED:
                decision = decision._replace(mode=Mode.LATE, cause=late)
        self._run.extend(state, decision.command, timely=not late)
        return self._step(decision, state, stamp, timely=not late, follows=follows)

    def poll(self, now: int) -> Step | None:
        """Return the fallback step, once each sample time, while good states are overdue."""
        if not self._active:
            return None
        self._read_clock(now)
        if self.mode is Mode.CERTIFIED and self._gate.overdue(now):
            self.mode, self.cause = Mode.LATE, "the next state is overdue"
        if not self._gate.timed_out(now):
            return None
        if self._last_fallback is None:
            self.counts.timeouts += 1
        elif 0 <= now - self._last_fallback < self._settings.sample_time:
            return None
        if not self.counts.states_accepted:
            return self._fall_back(now, Mode.WAITING, "no good state has come yet")
        timeout = self._settings.state_timeout / 1e9
        return self._fall_back(now, Mode.FALLBACK, f"timeout: no good state for {timeout:g} s")

    def _read_clock(self, now: int) -> None:
        if self._gate.clock_went_back(now):
            self._nominal = None

    def _watch(self, state: Array, stamp: int, follows: bool) -> bool:
        """Test the transition that ends here, and say whether the learner may have it."""
        # The state that withdrew a certificate may be an outlier, so nothing starts from it.
        follows, self._suspect = follows and not self._suspect, False
        if not follows:
            self._run.cut()
        transition = self._run.transition_to(state)
        if transition is None:
            self.counts.skipped_transitions += self.counts.states_accepted > 0
            return follows
        if self.custody.explains(transition):
            return True
        before, acted, _ = transition
        self.custody.withdraw(
            f"no model explains step {self._sequence} at {stamp / 1e9:.3f} s, which went from "
            f"{_short(before)} to {_short(state)} under input {_short(acted)}"
        )
        self._run.cut()
        self._suspect = True
        return False

    def _uncertified(self, state: Array, extended: Array) -> Decision:
        settings, custody = self._settings, self.custody
        if custody.withdrawal:
            cause = f"the certificate is withdrawn: {custody.withdrawal}"
        elif custody.waiting is not None:
            cause = "a certificate is waiting for the state to enter its set"
        else:
            cause = "there is no certificate yet"
        if custody.halted or not self._excites:
            mode = Mode.FALLBACK if custody.withdrawal else Mode.WAITING
            return Decision(settings.fallback_command, mode, cause)
        command = self._problem.operating_input + settings.bootstrap_gain @ (
            extended - self._operating_state
        )
        if self._problem.state_limits.contains(state):
            command += settings.dither * self._noise()
        return Decision(within_input_limits(self._problem, command), Mode.COLLECTING, cause)

    def _filtered(self, held: CheckedCertificate, state: Array, late: str, now: int) -> Decision:
        nominal = None
        if self._nominal is not None and now - self._nominal[1] <= self._settings.nominal_timeout:
            nominal = self._nominal[0]
        # The filter lets the state ride its limits, which is safe only while the timing holds.
        try:
            if nominal is not None and not late:
                answer = held.safety_filter(state, nominal)
            else:
                amplitude = self._settings.exploration * (not late)
                dither = amplitude * self._noise() if self._explores else amplitude
                answer = held.safety_filter.explore(state, dither)
        except CmzError as error:
            return self._filter_failed(str(error))
        command = answer.command
        if not all(map(math.isfinite, command.tolist())):
            return self._filter_failed("its command is not finite")
        wanted = nominal is not None or (self._explores and not late)
        limit = (answer.limit or "invariant set") if wanted and answer.intervened else ""
        if late and nominal is not None:
            limit = "timing"
        if not answer.certified:
            return Decision(command, Mode.OUTSIDE, "the state is outside the invariant set", limit)
        if late:
            return Decision(command, Mode.LATE, late, limit)
        source = "the certified gain" if nominal is None else "the nominal command, filtered"
        return Decision(command, Mode.CERTIFIED, source, limit)

    def _filter_failed(self, why: str) -> Decision:
        cause = f"the safety filter failed: {why}"
        return Decision(self._settings.fallback_command, Mode.FALLBACK, cause)

    def _noise(self) -> Array:
        """Return numbers in [-1, 1] that depend only on the seed and the count of states."""
        block, row = divmod(self.counts.states_accepted, _DITHER_BLOCK)
        return _noise_block(self._settings.seed, block, len(self._problem.inputs))[row]

    def _fall_back(self, now: int, mode: Mode, cause: str) -> Step:
        self._last_fallback = now
        decision = Decision(self._settings.fallback_command, mode, cause)
        return self._step(decision, _NO_STATE, now, timely=False, follows=False)

    def _step(
        self, decision: Decision, state: Array, stamp: int, timely: bool, follows: bool
    ) -> Step:
        self.mode, self.cause = decision.mode, decision.cause
        self._in_flight.append(decision.command)
        self._sequence += 1
        return Step(
            stamp=stamp,
            session=self._session,
            sequence=self._sequence - 1,
            state=state,
            input=decision.command,
            mode=decision.mode,
            cause=decision.cause,
            contraction=self.contraction,
            intervened=bool(decision.limit),
            limit=decision.limit,
            timely=timely,
            follows=follows,
            epoch=self.custody.epoch,
            revision=self.custody.revision,
            withdrawal=self.custody.withdrawal,
            halted=self.custody.halted,
        )


@lru_cache(maxsize=2)
def _noise_block(seed: int, block: int, inputs: int) -> Array:
    return np.random.default_rng([seed, block]).uniform(-1, 1, (_DITHER_BLOCK, inputs))


def _short(values: Array) -> str:
    return "[" + ", ".join(f"{value:.6g}" for value in values) + "]"
