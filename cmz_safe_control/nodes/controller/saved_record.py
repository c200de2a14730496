"""The controller's record on disk: what it starts from, and keeping that up to date."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

from ... import capacity
from ...common.disk import read_text
from ...errors import InvalidCertificateError
from ...learning.saved_state import ControllerMemory, StateFile
from ...supervisor.supervisor import Supervisor
from ..background_saver import BackgroundSaver
from .certificate_intake import Prepared, Preparer


class SavedRecord:
    """Restores a store from the saved state and the certificate file, and saves its changes.

    `held` is the certificate that it started with. A withdrawn one is kept too, for a re-arming.
    """

    def __init__(
        self,
        supervisor: Supervisor,
        preparer: Preparer,
        state_file: str,
        certificate_file: str,
        log: Callable[[str], object],
    ) -> None:
        self._store = store = supervisor.store
        self._commands = supervisor.nominal_commands
        file = StateFile(state_file, preparer.problem) if state_file else None
        memory = saved = file.load_controller() if file else ControllerMemory()
        path = os.path.expanduser(certificate_file)
        given = read_text(path, capacity.MAX_CERTIFICATE_BYTES) if path else None
        if given is not None:
            memory = saved.started_with(given)
        self.held: Prepared | None = None
        if memory is saved and saved.certificate:
            with file.refusing() if file else nullcontext():
                self.held = preparer.prepare(saved.certificate, "its certificate")
        elif given is not None:
            try:
                self.held = preparer.prepare(given, path)
            except InvalidCertificateError as error:
                raise InvalidCertificateError(f"{path} is rejected: {error}") from None
        self._memory = replace(memory, certificate=self.held.text if self.held else "")
        checked = self.held.checked if self.held else None
        store.restore(checked, memory.epoch, memory.revision, memory.withdrawal)
        if memory.resting:
            supervisor.rest_until_commanded()
        self._saver = BackgroundSaver(file.save_controller, self._memory, log) if file else None

    @property
    def error(self) -> str:
        """Why the last write failed, if it did."""
        return self._saver.error if self._saver else ""

    def update(self, accepted: Prepared | None) -> None:
        """Save if a certificate has just been accepted, withdrawn, taken back or then used."""
        store, memory = self._store, self._memory
        unchanged = (store.epoch, store.withdrawal) == (memory.epoch, memory.withdrawal)
        if unchanged and accepted is None and self._commands.awaiting == memory.resting:
            return
        self._memory = replace(
            memory,
            epoch=store.epoch,
            revision=store.revision,
            withdrawal=store.withdrawal,
            resting=self._commands.awaiting,
            certificate=memory.certificate if accepted is None else accepted.text,
        )
        if self._saver is not None:
            self._saver.save(self._memory)

    def close(self) -> None:
        """Wait for the last record to be written."""
        if self._saver is not None:
            self._saver.close()
