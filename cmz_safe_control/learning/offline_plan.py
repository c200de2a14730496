"""The offline phase that the learner is working towards."""

from dataclasses import dataclass, replace

from ..model.transitions import Transitions
from .jobs import Start
from .sample_store import SampleStore

_MOST_BETWEEN_ATTEMPTS = 2_000


@dataclass(frozen=True, eq=False)
class OfflinePlan:
    """Learn from `data`, or without any from the loop's first `due` transitions."""

    method: str
    contraction: float | None
    data: Transitions | None
    due: int

    @property
    def used(self) -> int:
        """How many of the loop's transitions the plan takes."""
        return self.due if self.data is None else 0

    def job(self, samples: SampleStore) -> Start | None:
        """Return the job, once its data are there."""
        data = self.data
        if data is None and samples.total >= self.due:
            data = samples.between(0, self.due)
        return None if data is None else Start(data, self.method, self.contraction)

    def later(self, samples: SampleStore) -> "OfflinePlan":
        """Return the next attempt after a failure, which takes half as many samples again.

        Its size depends on nothing but the last one's, so that a seed repeats, unless the solver
        has fallen so far behind the loop that those samples would be gone.
        """
        due = self.due + min(self.due // 2 + 1, _MOST_BETWEEN_ATTEMPTS)
        return replace(self, due=max(due, samples.total - _MOST_BETWEEN_ATTEMPTS))
