"""The coordinator's states. Each holds what has a meaning only while it lasts.

state       event                                   next
Resting     a goal or autostart needs new learning  Collecting
Resting     new transitions, and a certificate      Updating
Collecting  the plan's data are there               Solving
Solving     a certificate, or a failure for good    Resting
Solving     a failure that more samples may mend    Collecting
Updating    any outcome                             Resting
any         a goal that needs new learning          Collecting
any         a withdrawal, or the goal's end         Resting (autostart finishes its update)

Collecting from the loop also waits while the controller has a tube or a fence that is unknown here.
"""

from dataclasses import dataclass

from .jobs import Start, Update
from .offline_plan import OfflinePlan


@dataclass(frozen=True)
class Resting:
    """No job is running, and no offline phase is planned."""


@dataclass(frozen=True, eq=False)
class Collecting:
    """An offline phase waits for its data."""

    plan: OfflinePlan


@dataclass(frozen=True, eq=False)
class Solving:
    """An offline phase has been with the solver `since` then."""

    plan: OfflinePlan
    job: Start
    since: float


@dataclass(frozen=True, eq=False)
class Updating:
    """More transitions have been with the solver `since` then."""

    job: Update
    since: float


State = Resting | Collecting | Solving | Updating
