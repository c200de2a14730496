"""The loop's transitions that the solver has not had yet, cut into updates."""

import math

from .jobs import Knowledge, Update
from .sample_store import SampleStore

_UPDATE_SAMPLES = 500  # in one job, so that a backlog still yields certificates as it shrinks
_REPORT_PERIOD = 1.0  # seconds between snapshots, which are costly to send between processes


class Backlog:
    """`taken` counts the store's transitions that have been handed out.

    `solver_is_current` says that the solver's process holds the knowledge in force. If not, the
    next update brings it along.
    """

    def __init__(self, samples: SampleStore) -> None:
        self.taken = 0
        self.solver_is_current = False
        self._samples = samples
        self._reported_at = -math.inf

    def next_update(self, knowledge: Knowledge | None, now: float, report: bool) -> Update | None:
        """Return an update with the next transitions that are still kept, if there are any."""
        transitions = None
        while transitions is None and self.taken < self._samples.total:
            start = self.taken
            self.taken = min(start + _UPDATE_SAMPLES, self._samples.total)
            transitions = self._samples.between(start, self.taken)
        if transitions is None:
            return None
        if report := report or now - self._reported_at >= _REPORT_PERIOD:
            self._reported_at = now
        return Update(transitions, None if self.solver_is_current else knowledge, report)
