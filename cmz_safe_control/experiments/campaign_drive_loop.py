"""A closed loop around a drive that has been learned from a log, and its judge."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..kinds.base.certificate import AnyCertificate
from ..learning.goals import LearnerSettings
from ..supervisor.steps import Step
from .campaign_drives import PILLAR, ROOM, DrivenMachine, Number
from .campaign_judge import BAD_INPUT, UNLUCKY_VIOLATION, VIOLATION
from .campaign_loop import Loop

_LONGEST_STOP = 120.0  # seconds
_AT_REST = 1e-4  # of the largest command, in every rate of every copy, for a whole second


class DriveLoop(Loop):
    """The learner starts from the machine's log. Call `finish` for the last verdicts."""

    def __init__(self, machine: DrivenMachine, **options: Any) -> None:
        self.machine, tally = machine, Counter[str]()
        self.judge = DriveJudge(machine, tally)
        settings = LearnerSettings(log=machine.record(), autostart=True, publish_period=10.0)
        super().__init__(machine.problem, self.judge, tally, settings, **options)

    def measure(self) -> Array:
        return self.judge.measurement

    def change_payload(self) -> None:
        self.finish()
        self.break_assumptions()
        self.machine.add_payload()

    def finish(self) -> None:
        """Judge the stops that have been guaranteed so far."""
        self.judge.try_stops()


class DriveJudge:
    """Holds each certified answer against the true machine. No error of its model excuses one.

    After a tube's answer, the next state must keep the limits. After a fence's, a copy of the
    robot gets zeros until it is at rest, and must stay inside all the way.
    """

    def __init__(self, machine: DrivenMachine, tally: Counter[str]) -> None:
        self._machine, self._tally = machine, tally
        self._copies: list[DrivenMachine] = []
        self.measurement = machine.measure()

    def check_promise(self, step: Step | None, undisturbed: bool) -> None:
        """An estimate does not promise that the next step is certified."""

    def check_models(self, certificate: AnyCertificate) -> None:
        """No model of the certificate's form is true."""

    def advance(self, command: Array, certificate: AnyCertificate | None, retreating: bool) -> None:
        machine, problem, tally = self._machine, self._machine.problem, self._tally
        assert problem.input_limits is not None
        tally[BAD_INPUT] += not problem.input_limits.contains(command)
        path = machine.step(command.tolist())
        self.measurement = machine.measure()
        if problem.fence:
            crossed = bool(self._gaps(np.array(path)).min() < 0)
        else:
            crossed = not problem.state_limits.contains(machine.true_state())
        uncertified = UNLUCKY_VIOLATION if retreating else "other violations"
        tally[uncertified if certificate is None else VIOLATION] += crossed
        if certificate is not None:
            tally["covered steps"] += 1
            if problem.fence and not crossed:
                self._copies.append(replace(machine))

    def try_stops(self) -> None:
        """Send zeros to every copy at once."""
        if not self._copies:
            return
        copies, self._copies = self._copies, []
        parts: dict[str, Any] = {
            name: np.moveaxis(np.array([getattr(copy, name) for copy in copies]), 0, -1)
            for name in ("place", "yaw", "states", "on_the_way")
        }
        parts.update(states=list(parts["states"]), on_the_way=list(parts["on_the_way"]))
        batch, period = replace(copies[0], **parts), self._machine.problem.sample_time
        least, still = np.full(len(copies), np.inf), 0.0
        for _ in range(round(_LONGEST_STOP / period)):
            least = np.minimum(least, self._gaps(batch.step([0.0, 0.0])[-1]))
            is_still = np.abs([state[:2] for state in batch.states]).max() < _AT_REST
            if (still := (still + period) * is_still) > 1:
                break
        self._tally[VIOLATION] += int((least < 0).sum())

    def _gaps(self, places: Number) -> Array:
        """Return the distances from the rim to the walls and the pillar, without the package."""
        assert self._machine.problem.fence is not None
        x, y, half = PILLAR
        walls = np.minimum(ROOM[0] - np.abs(places.real), ROOM[1] - np.abs(places.imag))
        offsets = np.abs([places.real - x, places.imag - y]) - half
        pillar = np.hypot(*np.maximum(offsets, 0.0))
        return np.minimum(walls, pillar) - self._machine.problem.fence.radius
