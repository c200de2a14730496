"""Every decision of the learner, as a state machine that is told the time in seconds.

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

import math
from dataclasses import dataclass, replace

from ..errors import InputError
from ..kinds.base.certificate import AnyCertificate
from ..model.problem import Problem
from ..supervisor.steps import Step, Withdrawal
from .goals import Goal, GoalResult, LearnerSettings, OfflinePlan, Planner, Progress
from .jobs import Job, Outcome, Start, Update, summary_of
from .learner_state import Announcer, ControllerView, LearnerMemory, LearnerState, Offer
from .sample_store import Backlog, SampleStore

NO_STEPS = "no step has come from the controller"
UNKNOWN_CERTIFICATE = (
    "the controller has a certificate that the learner does not know, and one from the loop alone "
    "could be worse. To improve it, give the learner its log, or after a re-arming send the goal "
    "{source: stored}. To replace it, send {source: loop}"
)

# More samples of the same machine cannot mend these.
_HOPELESS = ("solver", "timeout", "size", "method", "bad_goal")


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


@dataclass
class _Order:
    """A user's goal. One that does not adapt is done once `due` transitions have been taken in."""

    goal: Goal
    due: int
    notes: str = ""  # on the data of its offline phase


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
        self.state: State = Resting()
        self.samples = SampleStore(problem, settings.offline_samples)
        self._settings = settings
        self._comparable = problem.traits.has_contraction
        self._state = LearnerState(memory)
        self._controller = ControllerView(memory.position)
        self._planner = Planner(settings, self.samples)
        self._backlog = Backlog(self.samples)
        self._announcer = Announcer(
            settings.publish_period,
            max(memory.revision, first_revision),
            has_news=self.certificate is not None,
        )
        self._order: _Order | None = None
        self._result: GoalResult | None = None

    # What it knows.

    @property
    def goal(self) -> Goal | None:
        """The user's goal that is running."""
        return None if self._order is None else self._order.goal

    @property
    def job(self) -> Job | None:
        """The job that should be running."""
        return self.state.job if isinstance(self.state, Solving | Updating) else None

    @property
    def certificate(self) -> AnyCertificate | None:
        """The certificate that stands."""
        return self._state.certificate

    @property
    def memory(self) -> LearnerMemory:
        """What to save."""
        learner_state, revision = self._state, self._announcer.revision
        return LearnerMemory(
            learner_state.epoch,
            revision,
            learner_state.withdrawal,
            learner_state.stored,
            self._controller.position,
        )

    def progress(self) -> Progress:
        """Return what the learner is doing, for feedback and diagnostics."""
        known, trouble, phase = self._state.in_force, self._state.trouble, self._phase()
        if self.certificate is None:
            unheard = phase == "collecting" and not self._controller.heard
            message = trouble or (NO_STEPS if unheard else "")
            return Progress(phase, self.samples.total, math.nan, 0, math.nan, message)
        size = known.model_set_width, known.model_set_constraints
        return Progress(phase, known.samples, *size, self.certificate.contraction, trouble)

    def refusal(self, cause: str, message: str) -> GoalResult:
        """Return a result with this cause and the certificate that stands."""
        return GoalResult(cause, message, self.certificate, self.progress().samples)

    # Events.

    def on_step(self, step: Step) -> None:
        """Take the controller's next step."""
        controller = self._controller
        if step.epoch > self._state.epoch:
            self._withdraw(step.epoch, step.withdrawal or "the controller withdrew it")
        if step.epoch < self._state.epoch:  # the controller has yet to hear of a withdrawal
            return
        self._announcer.stay_above(step.revision)
        if step.halted and not controller.heard:
            self._end_goal("withdrawn", f"the certificate is withdrawn: {self._state.withdrawal}")
        controller.hear(step)
        if not step.withdrawal:
            self._state.note_overruled()
        if self.certificate is not None and controller.has_taken(step):
            return
        controller.position = (step.session, step.sequence)
        if step.halted:
            self._forget_samples()
        else:
            self.samples.add(step)

    def submit(self, goal: Goal) -> GoalResult | None:
        """Start on a user's goal, or return at once why not."""
        if self._order is not None:
            return self.refusal("busy", "another goal is running; cancel it first")
        try:
            plan = self._planner.plan_for(goal, self._state)
        except InputError as error:
            return self.refusal("bad_goal", str(error))
        if plan is not None:
            self._interrupt(Collecting(plan))
        elif goal.source == "stored":
            self._interrupt(Resting())
            if self.certificate is None and self._state.stored is not None:
                self._start_from(summary_of(self._state.stored), self.samples.total)
        self._order = _Order(goal, due=self.samples.total)
        return None

    def cancel(self, cause: str = "cancelled", message: str = "the goal was cancelled") -> None:
        """End the user's goal now, even in mid-solve."""
        self._end_goal(cause, message)

    def next_job(self, now: float) -> Job | None:
        """Return a job to start, if one is due and none is running. Call it even when busy."""
        if isinstance(self.state, Solving | Updating):
            allowed = (self.goal and self.goal.timeout) or self._settings.solve_timeout
            if now - self.state.since > allowed:
                self.finish(Outcome("timeout", f"the solver took more than {allowed:g} s"))
            return None
        if self._order is None and not self._settings.autostart:
            return None
        if isinstance(self.state, Resting) and self.certificate is None:
            plan = self._planner.plan_for(self.goal or self._planner.standing_goal, self._state)
            self.state = Resting() if plan is None else Collecting(plan)
        if isinstance(self.state, Resting):
            self._begin_update(now)
        elif self._would_displace(self.state.plan):
            self._state.trouble = UNKNOWN_CERTIFICATE
            self._end_goal("bad_goal", UNKNOWN_CERTIFICATE)
        elif (job := self.state.plan.job(self.samples)) is not None:
            self.state = Solving(self.state.plan, job, now)
        return self.job

    def finish(self, outcome: Outcome) -> None:
        """Take the outcome of `job`."""
        ended, self.state = self.state, Resting()
        self._backlog.solver_is_current = not outcome.cause
        from_loop = not isinstance(ended, Solving) or ended.plan.data is None
        if outcome.cause == "contradiction" and from_loop and self.certificate is not None:
            self._withdraw(self._state.epoch + 1, outcome.message)
        elif isinstance(ended, Solving) and outcome.cause:
            self._retry_or_give_up(ended.plan, outcome)
        elif isinstance(ended, Solving):
            self._start_from(outcome, ended.plan.used)
        elif outcome.cause:
            self._state.trouble = outcome.message
            self._end_goal(outcome.cause, outcome.message)
        else:
            self._state.update(outcome)
            self._announcer.has_news |= outcome.improved

    # What it has to say.

    def take_result(self) -> GoalResult | None:
        """Return the result of the user's goal, once, after it has ended."""
        result, self._result = self._result, None
        return result

    def take_announcement(self, now: float) -> Offer | Withdrawal | None:
        """Return what to publish. Certificates are coalesced; a withdrawal never waits."""
        learner_state = self._state
        if learner_state.certificate is not None:
            urgent = self._result is not None  # the result must not overtake its certificate
            return self._announcer.offer(
                learner_state.certificate, learner_state.epoch, now, urgent
            )
        if not learner_state.withdrawal:
            return None
        from_loop = isinstance(self.state, Collecting | Solving) and self.state.plan.data is None
        collect = self._order is not None and from_loop and self._controller.heard
        return self._announcer.notify(
            Withdrawal(learner_state.epoch, learner_state.withdrawal, collect)
        )

    def _phase(self) -> str:
        if isinstance(self.state, Solving):
            return "solving"
        if self._order is None and self._controller.halted:
            return "halted"
        if self._order is None and not self._settings.autostart:
            return "idle"
        collecting = isinstance(self.state, Collecting) or self.certificate is None
        return "collecting" if collecting else "adapting"

    def _would_displace(self, plan: OfflinePlan) -> bool:
        """Say whether, unasked, a plan would replace a tube or a fence that cannot be compared."""
        asked = self.goal is not None and bool(self.goal.source or self.goal.samples)
        unknown = self._controller.guarded and self.certificate is None
        return unknown and plan.data is None and not (asked or self._comparable)

    # Transitions.

    def _begin_update(self, now: float) -> None:
        order = self._order
        once = order is not None and not order.goal.adapt
        if order is not None and once and self._backlog.taken >= order.due:
            self._end_goal("", "certified")
        elif (job := self._backlog.next_update(self._state.stored, now, once)) is not None:
            self.state = Updating(job, now)

    def _start_from(self, outcome: Outcome, taken: int) -> None:
        """Put new knowledge in force, which accounts for the loop's first `taken` transitions."""
        self._state.start_from(outcome)
        self._announcer.has_news, self._planner.loop_failed = True, False
        self._backlog.taken = taken
        if self._order is not None:
            self._order.due, self._order.notes = 0, outcome.message

    def _retry_or_give_up(self, plan: OfflinePlan, failure: Outcome) -> None:
        self._state.trouble = failure.message
        retry = self._planner.after_failure(plan, failure.cause, for_user=self._order is not None)
        if retry is not None:
            self.state = Collecting(retry)
            if failure.cause == "contradiction":
                self._forget_samples()  # which of them are wrong cannot be told
        hopeful = retry is not None and self.certificate is None and failure.cause not in _HOPELESS
        goal = self.goal  # the prior alone was only a first try, unless the goal named it
        if not (hopeful and goal is not None and (goal.adapt or not (plan.due or goal.source))):
            self._end_goal(failure.cause, failure.message)

    def _withdraw(self, epoch: int, reason: str) -> None:
        self._state.withdraw(epoch, reason)
        self._controller.begin_epoch()
        self._announcer.has_news = False
        self._interrupt(Resting())
        self._forget_samples()
        if self._order is not None and self._order.goal.adapt:
            # It goes on, if the controller relearns, with fresh samples only.
            self._order.goal = replace(self._order.goal, source="", data=None)
        else:
            self._end_goal("withdrawn", f"the certificate is withdrawn: {reason}")

    def _end_goal(self, cause: str, message: str) -> None:
        if self._order is None:
            return
        if self._order.notes and self.certificate is not None:
            message = f"{message.rstrip('.')}. {self._order.notes}"
        self._result, self._order = self.refusal(cause, message), None
        if not (isinstance(self.state, Updating) and self._settings.autostart):
            self._interrupt(Resting())

    def _interrupt(self, state: State) -> None:
        """Move to a state, giving up any job. The solver may have got part of the way with it."""
        if self.job is not None:
            self._backlog.solver_is_current = False
        self.state = state

    def _forget_samples(self) -> None:
        self.samples.clear()
        self._backlog.taken, self._planner.loop_failed = 0, False
        if self._order is not None:
            self._order.due = 0
