"""Checking the certificates that reach the controller, away from its loop."""

import time
from collections import deque
from dataclasses import dataclass

from ... import capacity
from ...arrays import Array
from ...errors import CmzError
from ...files.certificate_file import certificate_from_json
from ...kinds.base.filter import Interventions
from ...kinds.registry import kind_of
from ...model.problem import Problem
from ...supervisor.certificate_store import CertificateStore, CheckedCertificate
from ..worker import Worker, WorkerFailure

# A few wait, not one, so that a bad certificate cannot push out the good one before it.
_WAITING = 4
_CHECK_SECONDS = 120.0


@dataclass(frozen=True, eq=False)
class Prepared:
    """A checked certificate, its text, the curves that picture it, and its figures."""

    checked: CheckedCertificate
    text: str
    outlines: list[Array]
    figures: dict[str, float]


@dataclass(frozen=True, eq=False)
class Preparer:
    """Does the slow work on a certificate's text. `axes` are the states to picture it on."""

    problem: Problem
    on_contradiction: str
    axes: tuple[int, ...]
    interventions: Interventions

    def prepare(self, text: str, source: str) -> Prepared:
        """Parse and check a certificate; raise a CmzError if it does not hold for the problem."""
        certificate = certificate_from_json(text, source)
        checked = CheckedCertificate.check(
            certificate, self.problem, self.on_contradiction, **self.interventions._asdict()
        )
        return Prepared(checked, text, certificate.outline(self.axes), certificate.figures())

    def prepare_or_say_why(self, text: str) -> Prepared | str:
        """The same, for a text from the topic."""
        try:
            return self.prepare(text, "the certificate topic")
        except CmzError as error:
            return str(error)


class CertificateIntake:
    """Offers the newest certificate that passes its check to the store, and rejects the rest."""

    def __init__(self, preparer: Preparer, store: CertificateStore, held_text: str) -> None:
        self._store = store
        kind_of(preparer.problem).load_filter()  # or the first guard to arrive would import it
        # With a certificate in hand, the worker's imports would only delay the first command.
        self._worker = Worker(preparer.prepare_or_say_why, eager=not held_text)
        self._accepted = (held_text, store.epoch, store.revision)
        self._waiting: deque[tuple[str, int, int]] = deque(maxlen=_WAITING)
        self._checking = ("", 0, 0)
        self._deadline = 0.0

    def receive(self, text: str, epoch: int, revision: int) -> None:
        """Take a certificate from the topic."""
        if (text, epoch, revision) == self._accepted and epoch == self._store.epoch:
            return  # the latched message again, after a restart or a cut link
        if len(text) > capacity.MAX_CERTIFICATE_BYTES:
            self._store.reject("it is past the limit on a certificate's size")
        elif stale := self._store.staleness(epoch, revision):
            self._store.reject(stale)
        else:
            self._waiting.append((text, epoch, revision))

    def advance(self) -> Prepared | None:
        """Move the work along, and return a certificate if the store has just accepted it."""
        accepted = None
        reply = self._worker.take_reply()
        if isinstance(reply, Prepared):
            if self._store.offer(reply.checked, *self._checking[1:]):
                accepted, self._accepted = reply, self._checking
        elif isinstance(reply, WorkerFailure):
            self._store.reject(f"it could not be checked: {reply.reason}")
        elif reply is not None:
            self._store.reject(reply)
        if self._worker.busy and time.monotonic() > self._deadline:
            self._worker.stop()
        while self._waiting and not self._worker.busy:
            self._checking = self._waiting.pop()
            if not self._store.staleness(*self._checking[1:]):  # else a newer one has won
                self._worker.submit(self._checking[0])
                self._deadline = time.monotonic() + _CHECK_SECONDS
        return accepted

    def close(self) -> None:
        """End the worker."""
        self._worker.close()
