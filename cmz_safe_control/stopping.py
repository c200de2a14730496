"""Cancelling a long computation from another thread, or at a deadline."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import StoppedError

_should_stop: ContextVar[Callable[[], bool] | None] = ContextVar("should_stop", default=None)


@contextmanager
def stoppable(should_stop: Callable[[], bool]) -> Iterator[None]:
    """Make the solvers inside this block raise `StoppedError` once `should_stop()` is true."""
    token = _should_stop.set(should_stop)
    try:
        yield
    finally:
        _should_stop.reset(token)


def stop_if_asked() -> None:
    """Raise `StoppedError` if the enclosing `stoppable` block asks for it."""
    should_stop = _should_stop.get()
    if should_stop is not None and should_stop():
        raise StoppedError("the computation was stopped before it finished")
