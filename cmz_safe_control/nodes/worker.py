"""A child process for a node's slow work, which a thread would do at the loop's expense."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, Pipe
from typing import Any

import numpy as np

from ..cancellation import stoppable
from ..progress import listening

# On each of these a node ends in order, and ends its worker itself.
ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

# Seconds that a stopped request has in which to end before its process is killed.
_GRACE = 2.0

# Where cores are short, the control loop gets three times a worker's share.
_NICENESS = 5

_PROGRESS_PERIOD = 0.1  # seconds
_LARGE = 2**16  # bytes


@dataclass(frozen=True)
class WorkerFailure:
    """The reply when the handler raised an unexpected error, or its process died."""

    reason: str


class Worker:
    """Runs `handler(request)` in a child, one request at a time. No call here waits for it.

    The child ends when its standard input closes, so it cannot outlive even a killed parent.
    A child that dies is replaced, with the handler as it was at first. It loads the handler
    and its imports at once if `eager`, and otherwise with the first request. `progress` is what
    the handler last said that it is doing.
    """

    def __init__(self, handler: Callable[[Any], Any], eager: bool = True) -> None:
        self._handler, self._eager = pickle.dumps(handler), eager
        self._thread, self.progress = ThreadPoolExecutor(1), ""
        self._reply: Future[tuple[bytes, list[memoryview]]] | None = None
        self._spawn()

    @property
    def busy(self) -> bool:
        """Whether a request's reply has yet to be taken."""
        return self._reply is not None

    def submit(self, request: Any) -> None:
        """Start on a request. The worker must not be busy."""
        if self._process.poll() is not None:
            self._respawn()
        if not (self._eager or self._requests):
            self._send_handler()
        self._requests += 1
        self._kill_at, self.progress = float("inf"), ""
        self._reply = self._thread.submit(self._exchange, pickle.dumps(request))

    def stop(self) -> None:
        """Ask for the present request to end early. A reply still comes."""
        if self.busy and self._kill_at == float("inf"):
            self._kill_at = time.monotonic() + _GRACE
            with suppress(OSError):
                os.write(self._control, b"%d\n" % self._requests)

    def take_reply(self) -> Any:
        """Return the reply, or None while there is none."""
        if self._reply is None:
            return None
        if not self._reply.done():
            if time.monotonic() > self._kill_at:
                self._process.kill()
            return None
        reply, self._reply = self._reply, None
        try:
            pickled, arrays = reply.result()
            return pickle.loads(pickled, buffers=arrays)
        except (EOFError, OSError):
            self._respawn()
            return WorkerFailure("the worker's process died")

    def close(self) -> None:
        """End the child now."""
        self._process.kill()
        self._thread.shutdown()
        self._release()

    def _exchange(self, request: bytes) -> tuple[bytes, list[memoryview]]:
        """Large arrays are read straight into place, as copying them would stall the loop."""
        self._connection.send_bytes(request)
        while isinstance(heard := self._connection.recv(), str):
            self.progress = heard
        pickled, sizes = heard
        arrays = [np.empty(size, np.uint8).data for size in sizes]
        for unread in arrays:
            while unread:
                if not (count := os.readv(self._connection.fileno(), [unread])):
                    raise EOFError
                unread = unread[count:]
        return pickled, arrays

    def _spawn(self) -> None:
        self._connection, theirs = Pipe()
        commands, self._control = os.pipe()
        self._requests, self._kill_at = 0, float("inf")
        start = f"from {__name__} import serve; serve({theirs.fileno()})"
        variables = {"OMP_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        # The child inherits the mask, so Ctrl-C in a terminal reaches its parent alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)
        try:
            self._process: subprocess.Popen[bytes] = subprocess.Popen(
                [sys.executable, "-c", start],
                stdin=commands,
                pass_fds=[theirs.fileno()],
                env=variables,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            theirs.close()
            os.close(commands)
        if self._eager:
            self._send_handler()

    def _send_handler(self) -> None:
        self._thread.submit(self._connection.send_bytes, self._handler)

    def _respawn(self) -> None:
        self._process.kill()
        self._release()
        self._spawn()

    def _release(self) -> None:
        self._process.wait()
        self._connection.close()
        os.close(self._control)


def serve(descriptor: int) -> None:
    """Be the child: answer requests until the parent is gone."""
    os.nice(_NICENESS)
    connection = Connection(descriptor)
    running, stopped, next_word = 0, -1, 0.0

    def listen() -> None:
        nonlocal stopped
        with open(0, "rb", buffering=0) as control:
            for line in control:
                stopped = int(line)
        os._exit(0)

    def tell(doing: str, done: int, total: int) -> None:
        nonlocal next_word
        if time.monotonic() >= next_word:
            connection.send(doing + f" ({done:,} of {total:,})" * bool(total))
            next_word = time.monotonic() + _PROGRESS_PERIOD

    threading.Thread(target=listen, daemon=True).start()
    with suppress(EOFError, OSError), stoppable(lambda: stopped == running), listening(tell):
        handler = connection.recv()
        while True:
            request = connection.recv()
            running += 1
            arrays: list[memoryview] = []
            try:
                set_aside = partial(_set_aside, arrays)
                reply = pickle.dumps(handler(request), 5, buffer_callback=set_aside)
            except Exception as error:  # whatever went wrong, the node must hear of it and go on
                reply = pickle.dumps(WorkerFailure(f"{type(error).__name__}: {error}"))
                arrays.clear()
            connection.send((reply, list(map(len, arrays))))
            for unwritten in arrays:
                while unwritten:
                    unwritten = unwritten[os.write(descriptor, unwritten) :]


def _set_aside(arrays: list[memoryview], buffer: pickle.PickleBuffer) -> bool:
    """Keep a large array out of the pickle, and say whether it stays in."""
    if buffer.raw().nbytes < _LARGE:
        return True
    arrays.append(buffer.raw())
    return False
