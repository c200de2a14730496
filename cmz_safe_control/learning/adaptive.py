"""Learning that goes on while the machine runs, for every kind of certificate."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..diagnosis.causes import learn
from ..errors import ContradictionError, InputError
from ..guard.guard import Guard
from ..kinds.base.certificate import AnyCertificate
from ..kinds.registry import kind_of
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..model.usable_steps import is_usable, steps_or_none, usable_steps


class AdaptiveLearner:
    """Learns offline as `learn` does, and then goes on learning (the paper's Algorithm 1).

    A certificate is only ever replaced by a better one. A tube or a fence also waits until the new
    one covers the state at which the latest steps end. Steps at which the assumptions may not have
    held are left out, as they are from a log, and `notes` says which.

    Args:
        problem: As for `learn`.
        transitions: The offline data, as for `learn`.
        method: As for `learn`.
        contraction: As for `learn`.
        batch_size: How many new steps are gathered before each attempt at a better certificate.

    Raises:
        InputError: An argument is malformed.
        NoCertificateError: The offline data give no certificate.
    """

    def __init__(
        self,
        problem: Problem,
        transitions: Transitions | None = None,
        method: str = "exact",
        contraction: float | None = None,
        batch_size: int = 1,
    ) -> None:
        _check_batch_size(batch_size)
        usable = usable_steps(problem, steps_or_none(problem, transitions))
        self._start(learn(problem, usable, method, contraction), usable, contraction, batch_size)
        self.notes: tuple[str, ...] = usable.notes

    @classmethod
    def resume(
        cls,
        certificate: AnyCertificate,
        offline: Transitions | None = None,
        contraction: float | None = None,
        batch_size: int = 1,
    ) -> "AdaptiveLearner":
        """Return a learner that goes on from an earlier one.

        Args:
            certificate: The earlier learner's `snapshot()`, or any certificate that has been
                checked.
            offline: The earlier learner's `offline`.
            contraction: As for `learn`.
            batch_size: As for a new learner.
        """
        _check_batch_size(batch_size)
        learner = cls.__new__(cls)
        learner._start(certificate, offline, contraction, batch_size)
        return learner

    def _start(
        self,
        certificate: AnyCertificate,
        offline: Transitions | None,
        contraction: float | None,
        batch_size: int,
    ) -> None:
        adapter = kind_of(certificate.problem).adapter
        self._adapter = adapter(certificate, offline, contraction, batch_size)
        self._trial_guard: Guard | None = None
        self.notes = ()

    @property
    def certificate(self) -> Any:
        """The best certificate so far, of the kind that the problem asks for."""
        return self._adapter.certificate

    @property
    def samples(self) -> int:
        """How many steps have been taken in."""
        return self._adapter.samples

    @property
    def offline(self) -> Transitions | None:
        """The steps that `resume` needs beside the snapshot, or None if it needs none."""
        return self._adapter.offline

    @property
    def model_set(self) -> Any:
        """Every model that fits the steps so far, for a kind that keeps such a set."""
        return self._adapter.model_set

    def update(self, transitions: Transitions) -> bool:
        """Take more steps, and say whether `certificate` is new.

        After any error the last certificate stays, and the learner can go on.

        Args:
            transitions: Any number of steps, in the problem's units.

        Raises:
            ContradictionError: No model explains a step, so an assumption has failed. That step and
                those after it are left out.
        """
        problem = self.certificate.problem
        usable = usable_steps(problem, transitions)
        self.notes = usable.notes
        last_is_kept = len(usable) == len(transitions) or is_usable(problem, transitions)[-1]
        if len(usable) == len(transitions):
            usable = transitions
        if usable.notes or usable.left_out is not None:  # kept steps must not gather these
            usable = replace(usable, notes=(), left_out=None)
        try:
            return self._adapter.update(usable, self._covers, bool(last_is_kept))
        except ContradictionError as error:
            error.sample = int(np.flatnonzero(is_usable(problem, transitions))[error.sample])
            raise

    def snapshot(self) -> Any:
        """Return the present guarantee with all that has been learned since, to resume from."""
        return self._adapter.snapshot()

    def _covers(self, candidate: AnyCertificate, run: Transitions) -> bool:
        """Say whether a guard of the candidate would have a certified command now.

        Steps hold only the commands that have acted. So under an input delay, "now" is the last
        sample for which those in flight are known. A run too short to tell counts as no.
        """
        delay = candidate.problem.input_delay
        if len(run) < delay:
            return False
        states, commands = np.vstack([run.states, run.next_states[-1:]]), run.inputs[delay:]
        guard = self._trial_guard
        if guard is None or guard.certificate is not candidate:
            guard = Guard(candidate)
        guard.reset()
        for state, command in zip(states, commands, strict=False):
            guard.observe(state, command)
        guard.see(states[len(commands)])
        covers = guard.covers()
        self._trial_guard = None if covers else guard
        return covers


def _check_batch_size(batch_size: int) -> None:
    if batch_size < 1:
        raise InputError(f"the batch size must be at least 1, not {batch_size}")
