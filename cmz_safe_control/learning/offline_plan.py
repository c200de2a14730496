"""The offline phase that the learner is working towards, and which one a goal needs."""

from dataclasses import dataclass, replace

from ..errors import InputError
from ..model.transitions import Transitions
from .goals import Goal, LearnerSettings
from .jobs import Start
from .learner_state import Ledger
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


class Planner:
    """Chooses the data for a goal, and remembers which have failed.

    `standing_goal` is what autostart pursues.
    """

    def __init__(self, settings: LearnerSettings, samples: SampleStore) -> None:
        self.standing_goal = Goal(adapt=True)
        self.loop_failed = False
        self._settings, self._samples = settings, samples

    def plan_for(self, goal: Goal, ledger: Ledger) -> OfflinePlan | None:
        """Return the offline phase that a goal needs, or None if what is known serves it."""
        settings, known = self._settings, ledger.in_force.knowledge
        if goal.source == "stored":
            if ledger.stored is None:
                raise InputError("no model set is stored; learn from the loop, a log or data")
            return None
        if goal.source == "log" and settings.log is None:
            raise InputError("source is log, but the learner's parameter log names no file")
        names_data = bool(goal.source or goal.samples) or goal.data is not None
        if known is not None and not names_data and known.serves(goal.method, goal.contraction):
            return None
        # After a withdrawal the log describes a machine that may no longer exist.
        use_log = goal.source == "log" or not (names_data or ledger.epoch)
        # The first samples have had their turn, so a later goal takes all that there is.
        tried = self.loop_failed or known is not None
        due = max(settings.offline_samples, self._samples.total if tried else 0)
        self._samples.keep_first = max(settings.offline_samples, goal.samples)
        return OfflinePlan(
            method=goal.method or settings.method,
            contraction=goal.contraction or settings.contraction or None,
            data=settings.log if use_log else goal.data,
            due=goal.samples or due,
        )

    def after_failure(self, plan: OfflinePlan, cause: str, for_user: bool) -> OfflinePlan | None:
        """Return the next attempt, if the plan was to learn from the loop."""
        if plan.data is not None:
            if not for_user:  # the log does not certify, so autostart turns to the loop
                self.standing_goal = Goal(adapt=True, source="loop")
            return None
        self.loop_failed = True
        if cause == "contradiction":
            return replace(plan, due=self._samples.keep_first)
        return plan.later(self._samples)
