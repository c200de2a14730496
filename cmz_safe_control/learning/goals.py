"""What a user asks of the learner, the offline phase that this needs, and the result."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .. import capacity
from ..errors import InputError
from ..kinds.base.certificate import METHODS, AnyCertificate
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..model.usable_steps import steps_or_none
from .jobs import Start
from .learner_state import LearnerState
from .sample_store import SampleStore

SOURCES = ("loop", "log", "stored", "prior")
MAX_LOOP_SAMPLES = 100_000
_MOST_BETWEEN_ATTEMPTS = 2_000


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
class Goal:
    """A request to learn. LearnSafeGain.action describes the fields; zero or empty is default."""

    adapt: bool = False
    method: str = ""
    contraction: float = 0.0
    source: str = ""
    samples: int = 0
    data: Transitions | None = None
    timeout: float = 0.0

    def __post_init__(self) -> None:
        if self.method not in ("", *METHODS):
            raise InputError(f"method must be exact or direct, not {self.method!r:.60}")
        if self.source not in ("", *SOURCES):
            raise InputError(f"source must be loop, log, stored or prior, not {self.source!r:.60}")
        if not 0 <= self.contraction < 1:
            raise InputError("contraction must be between 0 and 1, or 0 to leave it open")
        if not 0 <= self.timeout < math.inf:
            raise InputError("timeout must be a number of seconds, or 0 for the default")
        if not 0 <= self.samples <= MAX_LOOP_SAMPLES:
            raise InputError(f"samples must be at most {MAX_LOOP_SAMPLES}")
        if self.data is not None and (self.source or self.samples):
            raise InputError("a goal that carries data takes neither source nor samples")
        if self.samples and self.source not in ("", "loop"):
            raise InputError("samples counts transitions from the loop; leave it out or the source")
        if self.source == "stored" and (self.method or self.contraction):
            raise InputError("the stored model set keeps its method and contraction; give neither")


def transitions_from_rows(
    problem: Problem, states: ArrayLike, inputs: ArrayLike, next_states: ArrayLike
) -> Transitions | None:
    """Return the transitions that a goal carries as flat lists, or None if it carries none."""
    n, m = len(problem.states), len(problem.inputs)
    flat = [np.asarray(values, dtype=np.float64) for values in (states, inputs, next_states)]
    sizes = [values.size for values in flat]
    if not any(sizes):
        return None
    count = sizes[0] // n
    if sizes != [count * n, count * m, count * n]:
        raise InputError(
            f"states, inputs and next_states must hold {n}, {m} and {n} numbers for each "
            f"transition, but they hold {sizes[0]}, {sizes[1]} and {sizes[2]} in all"
        )
    if count > capacity.MAX_LOG_ROWS:
        raise InputError(f"a goal may carry at most {capacity.MAX_LOG_ROWS} transitions")
    before, acted, after = (values.reshape(count, -1) for values in flat)
    return Transitions.from_steps(before, acted, after, "the goal's transition")


@dataclass(frozen=True, eq=False)
class GoalResult:
    """How a goal ended. `cause` is empty on success; `certificate` is the one that stands."""

    cause: str
    message: str
    certificate: AnyCertificate | None
    samples: int


@dataclass(frozen=True)
class Progress:
    """What the learner is doing: idle, collecting, solving, adapting or halted."""

    phase: str
    samples: int
    model_set_width: float
    model_set_constraints: int
    contraction: float
    message: str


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
            data = samples.between(0, self.due) if self.due else samples.no_steps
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
        self._may_need_no_data = False
        with suppress(InputError):
            steps_or_none(samples.problem, None)
            self._may_need_no_data = samples.problem.equations is not None

    def plan_for(self, goal: Goal, learner_state: LearnerState) -> OfflinePlan | None:
        """Return the offline phase that a goal needs, or None if what is known serves it."""
        settings, known = self._settings, learner_state.in_force.knowledge
        if goal.source == "stored":
            if learner_state.stored is None:
                raise InputError("no model set is stored; learn from the loop, a log or data")
            return None
        if goal.source == "log" and settings.log is None:
            raise InputError("source is log, but the learner's parameter log names no file")
        if goal.source == "prior":
            steps_or_none(self._samples.problem, None)
        names_data = bool(goal.source or goal.samples) or goal.data is not None
        if known is not None and not names_data and known.serves(goal.method, goal.contraction):
            return None
        # After a withdrawal the log describes a machine that may no longer exist.
        use_log = goal.source == "log" or not (names_data or learner_state.epoch)
        # The first samples have had their turn, so a later goal takes all that there is.
        tried = self.loop_failed or known is not None
        due = max(settings.offline_samples, self._samples.total if tried else 0)
        self._samples.keep_first = max(settings.offline_samples, goal.samples)
        # After a withdrawal the equations are in doubt too, so only a user may ask for them alone.
        is_first = not (tried or names_data or learner_state.epoch)
        is_exact = (goal.method or settings.method) == "exact"
        if goal.source == "prior" or (is_first and is_exact and self._may_need_no_data):
            due = 0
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
        if cause == "contradiction" or not plan.due:
            return replace(plan, due=self._samples.keep_first)
        return plan.later(self._samples)
