"""Every decision of the learner, as a plain class that is told the time in seconds."""

import math
from dataclasses import dataclass, replace

from ..errors import InputError
from ..guard.steps import Step, Withdrawal
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..synthesis.contractive.certificate import Certificate
from .goals import Goal, GoalResult, Progress
from .jobs import Job, Knowledge, Outcome, Start, Update, summary_of
from .offline_plan import OfflinePlan
from .sample_store import SampleStore

NO_STEPS = "no step has come from the controller"

_UPDATE_SAMPLES = 500  # in one job, so that a backlog still yields certificates as it shrinks
_REPORT_PERIOD = 1.0

# More samples of the same machine cannot mend these.
_HOPELESS = ("solver", "timeout", "size", "method", "bad_goal")


@dataclass(frozen=True, eq=False)
class LearnerSettings:
    """The learner's parameters of the same names. `log` holds the logs' transitions."""

    method: str = "exact"
    contraction: float = 0.0
    offline_samples: int = 100
    log: Transitions | None = None
    autostart: bool = False
    solve_timeout: float = 120.0
    publish_period: float = 0.25


@dataclass(frozen=True, eq=False)
class LearnerMemory:
    """What survives a restart. Under a withdrawal, `knowledge` is from before it and unused.

    `position` is the session and the sequence number of the last step taken.
    """

    epoch: int = 0
    revision: int = 0
    withdrawal: str = ""
    knowledge: Knowledge | None = None
    position: tuple[int, int] = (0, -1)


@dataclass(frozen=True, eq=False)
class Offer:
    """A certificate for the controller, numbered so that it can tell a stale one."""

    certificate: Certificate
    epoch: int
    revision: int


class Coordinator:
    """Turns steps and goals into jobs, and their outcomes into certificates and results.

    Call `next_job` often, run what it returns, and hand the outcome to `finish`. Once `job` is no
    longer the one running, that one's outcome is unwanted and it should be stopped.
    Revisions start above `first_revision`, for which the time of day serves.
    """

    def __init__(
        self,
        problem: Problem,
        settings: LearnerSettings,
        memory: LearnerMemory | None = None,
        first_revision: int = 0,
    ) -> None:
        memory = memory or LearnerMemory()
        self.job: Job | None = None
        self.goal: Goal | None = None
        self.samples = SampleStore(problem, settings.offline_samples)
        self._settings = settings
        self._epoch, self._withdrawal = memory.epoch, memory.withdrawal
        self._revision = max(memory.revision, first_revision)
        self._stored, self._position = memory.knowledge, memory.position
        self._summary = Outcome()  # of the model set in force; without knowledge if there is none
        self._earlier: Knowledge | None = None  # what was stored before the last update
        self._plan: OfflinePlan | None = None
        self._result: GoalResult | None = None
        self._message = memory.withdrawal
        self._halted = self._acknowledged = self._runner_is_current = self._fresh = False
        self._standing_goal = Goal(adapt=True)  # what autostart pursues
        self._loop_failed = False
        self._cursor = self._catch_up_to = 0
        self._job_started = self._reported = self._announced = -math.inf
        self._last_notice: Withdrawal | None = None
        if memory.knowledge is not None and not memory.withdrawal:
            self._take(summary_of(memory.knowledge))

    @property
    def memory(self) -> LearnerMemory:
        """What to save."""
        return LearnerMemory(
            self._epoch, self._revision, self._withdrawal, self._stored, self._position
        )

    @property
    def certificate(self) -> Certificate | None:
        """The certificate that stands."""
        knowledge = self._summary.knowledge
        return None if knowledge is None else knowledge.snapshot

    def progress(self) -> Progress:
        """Return what the learner is doing, for feedback and diagnostics."""
        known, certificate = self._summary, self.certificate
        if isinstance(self.job, Start):
            phase = "solving"
        elif self._halted and self.goal is None:
            phase = "halted"
        elif self.goal is None and not self._settings.autostart:
            phase = "idle"
        else:
            phase = "adapting" if certificate is not None and self._plan is None else "collecting"
        if certificate is None:
            unheard = phase == "collecting" and not self._acknowledged
            message = self._message or (NO_STEPS if unheard else "")
            return Progress(phase, self.samples.total, math.nan, 0, math.nan, message)
        size = known.model_set_width, known.model_set_constraints
        return Progress(phase, known.samples, *size, certificate.contraction, self._message)

    def on_step(self, step: Step) -> None:
        """Take the controller's next step."""
        if step.epoch > self._epoch:
            self._begin_epoch(step.epoch, step.withdrawal or "the controller withdrew it")
        if step.epoch < self._epoch:  # the controller has yet to hear of a withdrawal
            return
        if step.revision > self._revision:  # what was offered so far would look stale
            self._revision, self._fresh = step.revision, True
        if step.halted and not self._acknowledged:
            self._end_goal("withdrawn", f"the certificate is withdrawn: {self._withdrawal}")
        self._halted, self._acknowledged = step.halted, True
        session, sequence = self._position
        if self.certificate is not None and step.session == session and step.sequence <= sequence:
            return  # replayed to a learner that has restarted
        self._position = (step.session, step.sequence)
        if step.halted:
            self._forget_samples()
        else:
            self.samples.add(step)

    def submit(self, goal: Goal) -> GoalResult | None:
        """Start on a user's goal, or return at once why not."""
        if self.goal is not None:
            return self.refusal("busy", "another goal is running; cancel it first")
        try:
            plan = self._plan_for(goal)
        except InputError as error:
            return self.refusal("bad_goal", str(error))
        if plan is not None or goal.source == "stored":
            self._drop_job()
            self._plan = plan
        if goal.source == "stored" and self._stored is not None and self.certificate is None:
            self._take(summary_of(self._stored))
            self._cursor = self.samples.total
        self.goal, self._catch_up_to = goal, self.samples.total
        return None

    def cancel(self, cause: str = "cancelled", message: str = "the goal was cancelled") -> None:
        """End the user's goal now, even in mid-solve."""
        self._end_goal(cause, message)

    def refusal(self, cause: str, message: str) -> GoalResult:
        """Return a result with this cause and the certificate that stands."""
        return GoalResult(cause, message, self.certificate, self.progress().samples)

    def next_job(self, now: float) -> Job | None:
        """Return a job to start, if one is due and none is running. Call it even when busy."""
        if self.job is not None:
            allowed = (self.goal and self.goal.timeout) or self._settings.solve_timeout
            if now - self._job_started > allowed:
                self.finish(Outcome("timeout", f"the solver took more than {allowed:g} s"))
            return None
        if self.goal is None and not self._settings.autostart:
            return None
        if self.certificate is None and self._plan is None:
            self._plan = self._plan_for(self.goal or self._standing_goal)
        self.job = self._update(now) if self._plan is None else self._plan.job(self.samples)
        self._job_started = now
        return self.job

    def finish(self, outcome: Outcome) -> None:
        """Take the outcome of `job`."""
        job, plan, self.job = self.job, self._plan, None
        self._runner_is_current = not outcome.cause
        from_loop = plan is None or plan.data is None
        if outcome.cause == "contradiction" and from_loop and self.certificate is not None:
            self._begin_epoch(self._epoch + 1, outcome.message)
        elif isinstance(job, Start) and plan is not None:
            self._finish_offline(plan, outcome)
        elif outcome.cause:
            self._message = outcome.message
            self._end_goal(outcome.cause, outcome.message)
        elif outcome.knowledge is not None:
            earlier = self._stored
            self._take(outcome)
            self._earlier = earlier
        else:
            self._summary = replace(self._summary, samples=outcome.samples)

    def take_result(self) -> GoalResult | None:
        """Return the result of the user's goal, once, after it has ended."""
        result, self._result = self._result, None
        return result

    def take_announcement(self, now: float) -> Offer | Withdrawal | None:
        """Return what to publish. Certificates are coalesced; a withdrawal never waits."""
        if self.certificate is None:
            notice = Withdrawal(self._epoch, self._withdrawal, self._wants_samples())
            if not self._withdrawal or notice == self._last_notice:
                return None
            self._last_notice = notice
            return notice
        waited = now - self._announced >= self._settings.publish_period
        if not self._fresh or not (waited or self._result is not None):
            return None
        self._fresh, self._announced = False, now
        self._revision += 1
        return Offer(self.certificate, self._epoch, self._revision)

    def _wants_samples(self) -> bool:
        from_loop = self._plan is not None and self._plan.data is None
        return self.goal is not None and from_loop and self._acknowledged

    def _plan_for(self, goal: Goal) -> OfflinePlan | None:
        """Return the offline phase that a goal needs, or None if what is known serves it."""
        settings, known = self._settings, self._summary.knowledge
        if goal.source == "stored":
            if self._stored is None:
                raise InputError("no model set is stored; learn from the loop, a log or data")
            return None
        if goal.source == "log" and settings.log is None:
            raise InputError("source is log, but the learner's parameter log names no file")
        names_data = bool(goal.source or goal.samples) or goal.data is not None
        if (
            known is not None
            and not names_data
            and goal.method in ("", known.snapshot.method)
            and goal.contraction in (0, known.contraction)
        ):
            return None
        # After a withdrawal the log describes a machine that may no longer exist.
        use_log = goal.source == "log" or not (names_data or self._epoch)
        # The first samples have had their turn, so a later goal takes all that there is.
        tried = self._loop_failed or known is not None
        due = max(settings.offline_samples, self.samples.total if tried else 0)
        self.samples.keep_first = max(settings.offline_samples, goal.samples)
        return OfflinePlan(
            method=goal.method or settings.method,
            contraction=goal.contraction or settings.contraction or None,
            data=settings.log if use_log else goal.data,
            due=goal.samples or due,
        )

    def _update(self, now: float) -> Update | None:
        once = self.goal is not None and not self.goal.adapt
        if once and self._cursor >= self._catch_up_to:
            self._end_goal("", "certified")
            return None
        transitions = None
        while transitions is None and self._cursor < self.samples.total:
            start = self._cursor
            self._cursor = min(start + _UPDATE_SAMPLES, self.samples.total)
            transitions = self.samples.between(start, self._cursor)
        if transitions is None:
            return None
        if report := once or now - self._reported >= _REPORT_PERIOD:
            self._reported = now
        return Update(transitions, None if self._runner_is_current else self._stored, report)

    def _finish_offline(self, plan: OfflinePlan, outcome: Outcome) -> None:
        if not outcome.cause:
            self._take(outcome)
            self._plan, self._cursor, self._catch_up_to = None, plan.used, 0
            return
        self._message = outcome.message
        self._loop_failed |= plan.data is None
        if plan.data is not None:
            self._plan = None
            if self.goal is None:  # the log does not certify, so autostart turns to the loop
                self._standing_goal = Goal(adapt=True, source="loop")
        elif outcome.cause == "contradiction":
            self._forget_samples()  # which of them are wrong cannot be told
            self._plan = replace(plan, due=self.samples.keep_first)
        else:
            self._plan = plan.later(self.samples)
        hopeful = plan.data is None and self.certificate is None and outcome.cause not in _HOPELESS
        if not (hopeful and self.goal is not None and self.goal.adapt):
            self._end_goal(outcome.cause, outcome.message)

    def _take(self, outcome: Outcome) -> None:
        self._summary, self._stored = outcome, outcome.knowledge
        self._fresh |= outcome.improved
        self._withdrawal = self._message = ""
        self._loop_failed, self._earlier = False, None

    def _begin_epoch(self, epoch: int, reason: str) -> None:
        self._epoch, self._withdrawal, self._message = epoch, reason, reason
        self._summary, self._plan = Outcome(), None
        # An outlier ends one transition and starts the next. If only the second gave it away,
        # the last update has taken in the first.
        self._stored = self._earlier or self._stored
        self._acknowledged = self._fresh = False
        self._drop_job()
        self._forget_samples()
        if self.goal is None:
            return
        if self.goal.adapt:  # it goes on, if the controller relearns, with fresh samples only
            self.goal = replace(self.goal, source="", data=None)
        else:
            self._end_goal("withdrawn", f"the certificate is withdrawn: {reason}")

    def _forget_samples(self) -> None:
        self.samples.clear()
        self._cursor, self._catch_up_to, self._loop_failed = 0, 0, False

    def _end_goal(self, cause: str, message: str) -> None:
        if self.goal is None:
            return
        self._result, self.goal, self._plan = self.refusal(cause, message), None, None
        if isinstance(self.job, Start) or not self._settings.autostart:
            self._drop_job()

    def _drop_job(self) -> None:
        if self.job is not None:
            self.job, self._runner_is_current = None, False
