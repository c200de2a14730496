"""The learner's slow work, cut into jobs that can run in another process."""

from dataclasses import dataclass, replace

from ..errors import ContradictionError, InputError, NoCertificateError, StoppedError
from ..kinds.base.certificate import AnyCertificate
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..model.usable_steps import is_past, is_usable
from .adaptive import AdaptiveLearner


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that adapting needs in order to go on after a restart.

    `snapshot` is the present guarantee with the latest model set, and `offline` the steps that its
    kind needs beside it. `contraction` is the one asked for.
    """

    snapshot: AnyCertificate
    offline: Transitions | None
    contraction: float | None

    def serves(self, method: str, contraction: float) -> bool:
        """Say whether this answers a request. A kind with no contraction has no choices."""
        if not self.snapshot.problem.traits.has_contraction:
            return True
        return method in ("", self.snapshot.method) and contraction in (0, self.contraction)


@dataclass(frozen=True, eq=False)
class Start:
    """The offline phase: learn from the prior and these transitions alone."""

    transitions: Transitions
    method: str
    contraction: float | None


@dataclass(frozen=True, eq=False)
class Update:
    """The online phase: add transitions, to `resume` if the runner does not hold it already.

    A snapshot comes back with each new certificate, and otherwise only if `report` asks.
    """

    transitions: Transitions
    resume: Knowledge | None
    report: bool


Job = Start | Update


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a job gave. `cause` is empty unless it failed; `improved` marks a new certificate.

    The `message` of a job that succeeded holds the notes on its data. An update counts its steps
    that were `left_out`, and those that it took though they start `outside_limits`.
    """

    cause: str = ""
    message: str = ""
    knowledge: Knowledge | None = None
    improved: bool = False
    samples: int = 0
    model_set_width: float = 0.0
    model_set_constraints: int = 0
    left_out: int = 0
    outside_limits: int = 0


class JobRunner:
    """Runs jobs in order, and keeps the adaptive learner between them."""

    def __init__(self, problem: Problem, batch_size: int) -> None:
        self._problem, self._batch_size = problem, batch_size
        self._learner: AdaptiveLearner | None = None
        self._contraction: float | None = None

    def __call__(self, job: Job) -> Outcome:
        """Return the job's outcome, in which a failure is told and not raised."""
        try:
            return self._start(job) if isinstance(job, Start) else self._update(job)
        except ContradictionError as error:
            return Outcome("contradiction", str(error))
        except NoCertificateError as error:
            return Outcome(error.cause.value, str(error))
        except StoppedError as error:
            return Outcome("cancelled", str(error))
        except InputError as error:
            return Outcome("bad_goal", str(error))

    def _start(self, job: Start) -> Outcome:
        self._learner = AdaptiveLearner(
            self._problem, job.transitions, job.method, job.contraction, self._batch_size
        )
        self._contraction = job.contraction
        outcome = self._report(self._learner, improved=True)
        return replace(outcome, message=". ".join(self._learner.notes))

    def _update(self, job: Update) -> Outcome:
        if job.resume is not None:
            self._contraction = job.resume.contraction
            self._learner = AdaptiveLearner.resume(
                job.resume.snapshot, job.resume.offline, self._contraction, self._batch_size
            )
        if self._learner is None:
            return Outcome("solver", "the solver's process has lost its model set")
        improved = self._learner.update(job.transitions)
        outcome = Outcome(samples=self._learner.samples)
        if improved or job.report:
            outcome = self._report(self._learner, improved)
        if not self._learner.notes:
            return outcome
        kept, states = is_usable(self._problem, job.transitions), job.transitions.states
        limits = self._problem.enforced_limits
        return replace(
            outcome,
            message=". ".join(self._learner.notes),
            left_out=int((~kept).sum()),
            outside_limits=int((kept & is_past(limits, states, states)).sum()),
        )

    def _report(self, learner: AdaptiveLearner, improved: bool) -> Outcome:
        return replace(
            summary_of(Knowledge(learner.snapshot(), learner.offline, self._contraction)),
            improved=improved,
            samples=learner.samples,
        )


def summary_of(knowledge: Knowledge) -> Outcome:
    """Return the outcome that brings this knowledge as a new certificate."""
    width, constraints = knowledge.snapshot.model_size()
    return Outcome(
        knowledge=knowledge,
        improved=True,
        samples=max(knowledge.snapshot.samples, len(knowledge.offline or ())),
        model_set_width=width,
        model_set_constraints=constraints,
    )
