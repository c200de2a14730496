"""Algorithm 1: keep cutting the model set, and improve the certificate when that helps."""

from dataclasses import replace

from ...errors import Cause, ContradictionError, InputError, NoCertificateError
from ...model.identification import absorb
from ...model.transitions import Transitions
from ..base.certificate import check_request
from ..base.online import BaseAdapter
from .aims import rounded_up
from .certificate import Certificate
from .direct import offline_steps
from .exact import Design, least_contraction
from .loop import Loop
from .methods import direct_design, exact_design, issue
from .volume import volume
from .worst_case import worst_cases

_REGROW_AT = 0.8  # of the model set's width at the last search
_WORTHWHILE_GROWTH = 1.0005  # less is within the search's own scatter
_WORTHWHILE_FALL = 5e-7  # of the contraction; less is within its rounding


class ContractiveAdapter(BaseAdapter[Certificate]):
    """The contraction never rises.

    Where the state limits are the invariant set it falls as the model set shrinks. Where the set
    had to be searched for, the set grows instead.
    """

    takes_runs = False

    def __init__(
        self,
        certificate: Certificate,
        offline: Transitions | None,
        contraction: float | None,
        batch_size: int,
    ) -> None:
        check_request(certificate.method, contraction)
        super().__init__(certificate, offline, contraction, batch_size)
        if certificate.method == "direct":
            if offline is None:
                raise InputError("the direct method cannot go on without its offline data")
            self.offline = offline_steps(offline)
        self.model_set = self._solved_for = certificate.model_set
        self._design = certificate.design()

    def absorb(self, steps: Transitions) -> None:
        try:
            self.model_set = absorb(self.model_set, steps)
        except ContradictionError as error:
            self.model_set = absorb(self.model_set, steps[: error.sample])
            raise

    def improved(self) -> Certificate | None:
        if self.model_set is self._solved_for:
            return None
        better = self._tightened() if self.certificate.covers_limits else self._grown()
        if better is None:
            return None
        certificate = issue(better, self.certificate.method, self.samples)
        self._design = better
        return certificate

    def snapshot(self) -> Certificate:
        model_set, proved_on = self.model_set, self.certificate.model_set
        if model_set.losses > proved_on.losses:  # the cap may have dropped what the proof needs
            model_set = model_set.with_models(
                [
                    new.models.intersect(old.models)
                    for new, old in zip(model_set.parts, proved_on.parts, strict=True)
                ]
            )
        return replace(self.certificate, model_set=model_set, samples=self.samples)

    def _tightened(self) -> Design | None:
        present, model_set = self._design, self.model_set
        loop = replace(present.loop, model_set=model_set)
        if self.offline is None:
            best = least_contraction(loop, present.shape, present.gain)
        else:
            best = self._direct_or_present(loop, self.offline)
        self._solved_for = model_set
        most = self.certificate.contraction - _WORTHWHILE_FALL
        return best if rounded_up(best.contraction) < most else None

    def _direct_or_present(self, loop: Loop, offline: Transitions) -> Design:
        """Theorem 2 lowers its own bound, which may raise the true contraction: keep the better."""
        shape, gain = self._design.shape, self._design.gain
        kept = Design(loop, shape, gain, worst_cases(loop, shape.rows, shape.vertices, gain).bound)
        try:
            new = direct_design(loop.model_set, offline, self.contraction)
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
