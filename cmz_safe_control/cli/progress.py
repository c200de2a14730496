"""Showing on standard error what long work is doing: a bar on a terminal, plain lines otherwise."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from ..progress import listening

QUIET_SECONDS = 1.0  # work that ends sooner shows nothing
LINE_SECONDS = 5.0  # the longest wait between plain lines
_TICK_SECONDS = 0.2
_BAR_CELLS = 20
_USUAL_COLUMNS = 80
_ERASE_LINE = "\r\x1b[K"


class Display:
    """The last report and its age. It is drawn by the clock, as a solver reports nothing."""

    def __init__(self, stream: TextIO, doing: str) -> None:
        self.is_bar = stream.isatty() and os.environ.get("TERM") != "dumb"
        self._stream = stream
        self._report = (doing, 0, 0)
        self._shown_at, self._shown = 0.0, ""
        self._bar_visible = self._in_mid_line = False
        self._lock = threading.Lock()

    def hear(self, doing: str, done: int, total: int) -> None:
        """Take a report."""
        self._report = (doing, done, total)

    def draw(self, seconds: float) -> None:
        """Show the last report, if it is due so many seconds after the start."""
        doing, done, total = self._report
        doing = "".join(letter if letter.isprintable() else " " for letter in doing)
        wait = QUIET_SECONDS if doing != self._shown else LINE_SECONDS
        if seconds - self._shown_at < wait:
            return
        count = f" ({done:,} of {total:,})" if total else ""
        with self._lock, suppress(OSError, ValueError):  # a closed stream must not stop the work
            if not self.is_bar:
                self._stream.write(f"[{seconds:.0f} s] {doing}{count}\n")
                self._shown_at, self._shown = seconds, doing
            elif not self._in_mid_line:
                line = f"[{_bar(done, total, seconds)}] {seconds:.0f} s  {doing}{count}"
                self._stream.write(_ERASE_LINE + line[: self._columns() - 1])
                self._bar_visible = True
            self._stream.flush()

    def write_past(self, stream: TextIO, text: str) -> int:
        """Erase the bar, and write other text where it stood."""
        with self._lock:
            if self._bar_visible:
                self._stream.write(_ERASE_LINE)
                self._stream.flush()
                self._bar_visible = False
            if text:
                self._in_mid_line = not text.endswith("\n")
            return stream.write(text)

    def _columns(self) -> int:
        try:
            return os.get_terminal_size(self._stream.fileno()).columns or _USUAL_COLUMNS
        except OSError:
            return _USUAL_COLUMNS


class _PastTheBar:
    """A stream whose text does not run into the bar."""

    def __init__(self, stream: TextIO, display: Display) -> None:
        self._stream, self._display = stream, display

    def write(self, text: str) -> int:
        return self._display.write_past(self._stream, text)

    def flush(self) -> None:
        self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def showing_progress(doing: str) -> Iterator[None]:
    """Show the reports made inside the block, and `doing` until the first one."""
    display, start, finished = Display(sys.stderr, doing), time.monotonic(), threading.Event()

    def keep_drawing() -> None:
        while not finished.wait(_TICK_SECONDS):
            display.draw(time.monotonic() - start)

    painter = threading.Thread(target=keep_drawing, daemon=True)
    with ExitStack() as stack:
        stack.enter_context(listening(display.hear))
        stack.callback(display.write_past, sys.stderr, "")
        if display.is_bar:
            stack.enter_context(redirect_stdout(_PastTheBar(sys.stdout, display)))
            stack.enter_context(redirect_stderr(_PastTheBar(sys.stderr, display)))
        painter.start()
        stack.callback(painter.join)
        stack.callback(finished.set)
        yield


def _bar(done: int, total: int, seconds: float) -> str:
    """Return a filled share or, where the total is not known, a mark that travels."""
    if total:
        return ("#" * (_BAR_CELLS * min(done, total) // total)).ljust(_BAR_CELLS, ".")
    return ("." * (int(seconds / _TICK_SECONDS) % _BAR_CELLS) + "#").ljust(_BAR_CELLS, ".")
