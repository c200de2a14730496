"""Saving state without making a node's loop wait for the disk."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from ..common.disk import DiskError
from ..errors import CmzError

Memory = TypeVar("Memory")

_RETRY_SECONDS = 1.0


class BackgroundSaver(Generic[Memory]):
    """Writes the newest record on a thread, again and again until that succeeds.

    `error` is that of the last write, and each new one is passed to `log`. The first record is
    written at once, so that a wrong path fails at the start. A full disk does not.
    """

    def __init__(
        self, write: Callable[[Memory], None], first: Memory, log: Callable[[str], object]
    ) -> None:
        self.error = ""
        self._write, self._log = write, log
        self._unsaved: Memory | None = first
        self._closing = False
        self._changed = threading.Condition()
        self._try_to_write(DiskError)
        self._thread = threading.Thread(target=self._keep_writing, daemon=True)
        self._thread.start()

    def save(self, memory: Memory) -> None:
        """Return at once, and write the record soon."""
        with self._changed:
            self._unsaved = memory
            self._changed.notify()

    def close(self) -> None:
        """Try a last time to write what is not yet saved."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join()
        self._try_to_write(CmzError)
        if self.error:
            self._log(f"it ends with its state not saved: {self.error}")

    def _keep_writing(self) -> None:
        while True:
            with self._changed:
                if not self._closing and (self.error or self._unsaved is None):
                    self._changed.wait(_RETRY_SECONDS if self.error else None)
                if self._closing:
                    return
            self._try_to_write(CmzError)

    def _try_to_write(self, tolerated: type[CmzError]) -> None:
        if (memory := self._unsaved) is None:
            return
        try:
            self._write(memory)
        except tolerated as error:
            if str(error) != self.error:
                self._log(f"its state is not saved, and it will keep trying: {error}")
            self.error = str(error)
            return
        with self._changed:
            self.error, self._unsaved = "", None if self._unsaved is memory else self._unsaved
