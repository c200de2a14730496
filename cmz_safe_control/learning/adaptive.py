"""Algorithm 1: keep cutting the model set, and improve the certificate when that helps."""

from dataclasses import replace

from ..diagnosis.learn import learn
from ..errors import Cause, ContradictionError, InputError, NoCertificateError
from ..model.identification import absorb
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..synthesis.contractive.certificate import Certificate, rounded_up
from ..synthesis.contractive.direct import offline_steps
from ..synthesis.contractive.exact import Design, least_contraction
from ..synthesis.contractive.loop import Loop
from ..synthesis.contractive.methods import check_request, direct_design, exact_design, issue
from ..synthesis.contractive.volume import volume
from ..synthesis.contractive.worst_case import worst_cases

_REGROW_AT = 0.8  # of the model set's width at the last search
_WORTHWHILE_GROWTH = 1.0005


class AdaptiveLearner:
    """Learns offline as `learn` does, and then from every `batch_size` steps that it is given.

    The contraction never rises. Where the state limits are the invariant set it falls as the model
    set shrinks. Where the set had to be searched for, the set grows instead.
    """

    def __init__(
        self,
        problem: Problem,
        transitions: Transitions,
        method: str = "exact",
        contraction: float | None = None,
        batch_size: int = 1,
    ) -> None:
        _check_batch_size(batch_size)
        certificate = learn(problem, transitions, method, contraction)
        self._start(certificate, offline_steps(transitions), contraction, batch_size)

    @classmethod
    def resume(
        cls,
        certificate: Certificate,
        offline: Transitions | None = None,
        contraction: float | None = None,
        batch_size: int = 1,
    ) -> "AdaptiveLearner":
        """Go on from a certificate that has been checked; `direct` also needs its offline data."""
        check_request(certificate.method, contraction)
        _check_batch_size(batch_size)
        if certificate.method == "direct" and offline is None:
            raise InputError("the direct method cannot go on without its offline data")
        learner = cls.__new__(cls)
        learner._start(certificate, offline, contraction, batch_size)
        return learner

    def _start(
        self,
        certificate: Certificate,
        offline: Transitions | None,
        contraction: float | None,
        batch_size: int,
    ) -> None:
        self.certificate = certificate
        self.model_set = certificate.model_set
        self.samples = certificate.samples
        self.offline = offline if certificate.method == "direct" else None
        self._asked, self._batch_size = contraction, batch_size
        self._design = certificate.design()
        self._on_limits = certificate.covers_limits
        self._unsolved = 0
        self._solved_for = self.model_set

    def update(self, transitions: Transitions) -> bool:
        """Take more steps, and say whether `certificate` is new.

        On a `ContradictionError` the step at fault and those after it are left out. On that and
        on any other error, the last certificate stays and the learner can go on.
        """
        try:
            self.model_set = absorb(self.model_set, transitions)
        except ContradictionError as error:
            self.model_set = absorb(self.model_set, transitions[: error.sample])
            self.samples += error.sample
            raise
        self.samples += len(transitions)
        self._unsolved += len(transitions)
        if self._unsolved < self._batch_size:
            return False
        self._unsolved %= self._batch_size
        if self.model_set is self._solved_for:
            return False
        better = self._improved() if self._on_limits else self._grown()
        if better is None:
            return False
        self.certificate = issue(better, self.certificate.method, self.samples)
        self._design, self._on_limits = better, self.certificate.covers_limits
        return True

    def snapshot(self) -> Certificate:
        """Return the present claim with all that has been learned since, to resume from."""
        model_set, proved_on = self.model_set, self.certificate.model_set
        if model_set.losses > proved_on.losses:  # the cap may have dropped what the claim needs
            model_set = model_set.with_models(
                [
                    new.models.intersect(old.models)
                    for new, old in zip(model_set.parts, proved_on.parts, strict=True)
                ]
            )
        return replace(self.certificate, model_set=model_set, samples=self.samples)

    def _improved(self) -> Design | None:
        present, model_set = self._design, self.model_set
        loop = replace(present.loop, model_set=model_set)
        if self.offline is None:
            best = least_contraction(loop, present.shape, present.gain)
        else:
            best = self._direct_or_present(loop, self.offline)
        self._solved_for = model_set
        return best if rounded_up(best.contraction) < self.certificate.contraction - 5e-7 else None

    def _direct_or_present(self, loop: Loop, offline: Transitions) -> Design:
        """Theorem 2 lowers its own bound, which may raise the true contraction: keep the better."""
        shape, gain = self._design.shape, self._design.gain
        kept = Design(loop, shape, gain, worst_cases(loop, shape.rows, shape.vertices, gain).bound)
        try:
            new = direct_design(loop.model_set, offline, self._asked)
        except NoCertificateError as error:
            if error.cause is not Cause.METHOD:
                raise
            return kept
        return new if new.contraction < kept.contraction else kept

    def _grown(self) -> Design | None:
        model_set = self.model_set
        if model_set.width > _REGROW_AT * self._solved_for.width:
            return None
        try:
            found = exact_design(model_set, self.certificate.contraction)
        except NoCertificateError as error:
            if error.cause is not Cause.SIZE:
                raise
            found = None
        self._solved_for = model_set
        least = _WORTHWHILE_GROWTH * volume(self._design.shape.rows)
        return found if found is not None and volume(found.shape.rows) >= least else None


def _check_batch_size(batch_size: int) -> None:
    if batch_size < 1:
        raise InputError(f"the batch size must be at least 1, not {batch_size}")
