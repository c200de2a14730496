"""Ending a long computation: when another thread asks, or once it has done a set amount of work.

Work is counted, not timed, so a result does not depend on the machine or its load. The unit is
about a microsecond of one core; each solver estimates its own from the sizes of its arrays.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from .errors import CmzError, StoppedError

SECOND = 1e6  # of work


class OutOfWorkError(CmzError):
    """A `limited_to` block has used up its work. That proves nothing about what it looked for."""


@dataclass
class Allowance:
    """How much work a block may do, and how much it has done."""

    total: float
    used: float = 0.0


_should_stop: ContextVar[Callable[[], bool] | None] = ContextVar("should_stop", default=None)
_allowances: ContextVar[tuple[Allowance, ...]] = ContextVar("allowances", default=())


@contextmanager
def stoppable(should_stop: Callable[[], bool]) -> Iterator[None]:
    """Make the solvers inside this block raise `StoppedError` once `should_stop()` is true."""
    token = _should_stop.set(should_stop)
    try:
        yield
    finally:
        _should_stop.reset(token)


@contextmanager
def limited_to(work: float) -> Iterator[Allowance]:
    """Make the solvers inside this block raise `OutOfWorkError` past so much work. Blocks nest."""
    allowance = Allowance(work)
    token = _allowances.set((*_allowances.get(), allowance))
    try:
        yield allowance
    finally:
        _allowances.reset(token)


def stop_if_asked() -> None:
    """Raise `StoppedError` if the enclosing `stoppable` block asks for it."""
    should_stop = _should_stop.get()
    if should_stop is not None and should_stop():
        raise StoppedError("the computation was stopped before it finished")


def spend(work: float) -> None:
    """Count some work, and end the computation if an enclosing block asks for that."""
    stop_if_asked()
    allowances = _allowances.get()
    for allowance in allowances:
        allowance.used += work
    for allowance in allowances:
        if allowance.used > allowance.total:
            raise OutOfWorkError("the search reached its limit of work")
