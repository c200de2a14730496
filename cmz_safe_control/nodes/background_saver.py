"""Saving state without making a node's loop wait for the disk."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

from ..errors import CmzError

Memory = TypeVar("Memory")


class BackgroundSaver(Generic[Memory]):
    """Writes on a thread; of the records that wait, only the newest. `error` is the last write's.

    The first record is written at once, so that a path that cannot be written fails at the start.
    """

    def __init__(self, write: Callable[[Memory], None], first: Memory) -> None:
        write(first)
        self.error = ""
        self._write = write
        self._thread = ThreadPoolExecutor(1)
        self._queued: Future[None] | None = None

    def save(self, memory: Memory) -> None:
        """Return at once, and write the record soon."""
        if self._queued is not None:
            self._queued.cancel()
        self._queued = self._thread.submit(self._try_to_write, memory)

    def close(self) -> None:
        """Wait for the last record to be written."""
        self._thread.shutdown()

    def _try_to_write(self, memory: Memory) -> None:
        try:
            self._write(memory)
        except CmzError as error:
            self.error = str(error)
        else:
            self.error = ""
