"""Choosing the command for one sample, and the mode that says what stands behind it."""

import math

from ..arrays import Array
from ..errors import CmzError, InputError
from ..kinds.base.filter import Answer
from .certificate_store import CertificateStore, CheckedCertificate
from .deadline_monitor import DeadlineMonitor
from .dither import Dither
from .fallback import Fallback
from .nominal_commands import NominalCommands
from .settings import SupervisorSettings
from .steps import Decision, Mode


class ModeSelector:
    """Decides once the guards have seen the state. It holds the table of modes in safety.md."""

    def __init__(
        self,
        settings: SupervisorSettings,
        store: CertificateStore,
        nominal_commands: NominalCommands,
        deadlines: DeadlineMonitor,
        dither: Dither,
        fallback: Fallback,
    ) -> None:
        self._settings, self._store, self._nominal_commands = settings, store, nominal_commands
        self._deadlines, self._dither, self._fallback = deadlines, dither, fallback
        self._retreating = False  # from an error past its bound until the next certified answer

    def choose(self, state: Array, sample: int, lateness: str, now: int) -> Decision:
        """Return the command for one sample, with its mode and the cause of that.

        Args:
            state: The accepted state, in the problem's units.
            sample: Its number.
            lateness: Why this sample is off time, or an empty string.
            now: The node's clock, in nanoseconds.
        """
        held = self._store.in_use
        if held is None and (self._store.halted or not self._settings.excites):
            mode = Mode.FALLBACK if self._store.withdrawal else Mode.WAITING
            return self._rest(mode, self._why_uncertified())
        if reason := self._nominal_commands.reason_to_rest(now):
            return self._rest(Mode.WAITING, reason)
        if reason := self._fallback.out_of_reach():
            return self._rest(Mode.FALLBACK, reason)
        if self._deadlines.lasting and self._settings.rests_safely:
            return self._rest(Mode.FALLBACK, f"lateness lasts: {self._deadlines.lasting}")
        if held is None:
            command = self._dither.collecting(state, sample)
            return Decision(command, Mode.COLLECTING, self._why_uncertified())
        try:
            answer, source, limit = self._ask(held, sample, lateness, now)
        except CmzError as error:
            return self._rest(Mode.FALLBACK, f"the guard failed: {error}")
        # The set-point may just have been dropped.
        if reason := self._nominal_commands.reason_to_rest(now):
            return self._rest(Mode.WAITING, reason)
        if not all(map(math.isfinite, answer.command.tolist())):
            return self._rest(Mode.FALLBACK, "the guard failed: its command is not finite")
        mode, cause = self._standing(held, answer, lateness)
        return Decision(answer.command, mode, cause or source, limit)

    def _ask(
        self, held: CheckedCertificate, sample: int, lateness: str, now: int
    ) -> tuple[Answer, str, str]:
        """Return the guard's answer, what it was asked for, and the limit if it intervened."""
        guard, nominal_commands = held.guard, self._nominal_commands
        nominal = nominal_commands.nominal(now)
        if lateness and self._deadlines.lasting:
            # A guard lets the state ride its limits, which is safe only while the timing holds.
            overruled = nominal is not None or bool(nominal_commands.set_point)
            return guard.hold(), "", "timing" if overruled else ""
        if nominal is not None:
            answer = guard.filter(nominal)
            return answer, "the nominal command, filtered", _limit(answer)
        if nominal_commands.set_point:
            try:
                answer = guard.steer(nominal_commands.set_point)
            except InputError as error:  # this kind of certificate takes none
                nominal_commands.drop_set_point(str(error))
            else:
                nominal_commands.set_point_taken()
                return answer, "the set-point", _limit(answer)
        dither = None if lateness else self._dither.exploring(sample)
        answer = guard.hold(dither)
        only_scales = held.certificate.problem.traits.only_scales
        source = "no nominal command" if only_scales else "the certified gain"
        return answer, source, "" if dither is None else _limit(answer)

    def _standing(
        self, held: CheckedCertificate, answer: Answer, lateness: str
    ) -> tuple[Mode, str]:
        """Return the mode of a guard's answer, and its cause unless it is certified."""
        guard, deadlines = held.guard, self._deadlines
        exempt = not held.needs_no_past and deadlines.exempts(guard.memory)
        self._retreating |= bool(guard.surprise) and not exempt
        self._retreating &= not answer.certified
        if deadlines.timely_samples < held.looks_back:
            had = f"{deadlines.timely_samples} of the {held.looks_back}"
            return Mode.LATE, lateness or f"the guard has had {had} timely samples that it needs"
        if guard.surprise and exempt:
            return Mode.LATE, lateness or f"after a sample that was off time, {guard.surprise}"
        if guard.warming_up:
            return Mode.LATE, lateness or answer.cause
        if not answer.certified:
            return Mode.RETREATING if self._retreating else Mode.OUTSIDE, answer.cause
        return Mode.LATE if lateness else Mode.CERTIFIED, lateness

    def _why_uncertified(self) -> str:
        if self._store.withdrawal:
            return f"the certificate is withdrawn: {self._store.withdrawal}"
        if self._store.waiting is not None:
            return "a certificate is waiting for a state that it covers"
        return "there is no certificate yet"

    def _rest(self, mode: Mode, cause: str) -> Decision:
        return Decision(self._fallback.command(), mode, cause)


def _limit(answer: Answer) -> str:
    return (answer.limit or "invariant set") if answer.intervened else ""
