"""Improving a tube: by cutting its model set if the bound is stated, and else by fitting anew."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import ContradictionError, NoCertificateError
from ...model.identification import absorb
from ...model.transitions import Transitions
from ...model.usable_steps import is_usable, usable_steps
from ..base.online import BaseAdapter, RefittingAdapter
from .certificate import TubeCertificate
from .design import Design
from .estimated import windows_of
from .gain import tuning_for
from .guarantee import Coverage, ModelBox
from .learn import learn_with
from .stated import Lifting

_WORTHWHILE = 0.95  # of an error bound, or of a constraint tightening
_SAME_TIGHTENING = 1.02  # estimated bounds are all widened alike, to within the tuning's error


def adapter_for(
    certificate: TubeCertificate,
    offline: Transitions | None,
    contraction: float | None,
    batch_size: int,
) -> BaseAdapter[TubeCertificate]:
    """Return the adapter for a tube's kind of bound."""
    kind = EstimatedAdapter if certificate.estimated else StatedAdapter
    return kind(certificate, offline, contraction, batch_size)


def is_no_worse(new: TubeCertificate, old: TubeCertificate, tolerance: float = 1.0) -> bool:
    """Say whether the tightening is no larger, and as many sampled states have a plan."""
    if new.error_shares.max() > tolerance * old.error_shares.max():
        return False
    return not new.share_of_limits < old.share_of_limits


class StatedAdapter(BaseAdapter[TubeCertificate]):
    """Cuts the model set with every step, which lowers the proved error bound."""

    design_type = Design

    def __init__(
        self,
        certificate: TubeCertificate,
        offline: Transitions | None,
        contraction: float | None,
        batch_size: int,
    ) -> None:
        super().__init__(certificate, offline, contraction, batch_size)
        assert isinstance(certificate.evidence, ModelBox)
        self._scaling, self._lifting = certificate.model.scaling, Lifting.of(certificate.model)
        self.model_set = self._lifting.model_set(certificate.evidence)
        self._coverage, self._used = certificate.coverage, certificate.samples
        self._tried_at = certificate.model.error
        if offline is not None:  # the certificate holds only a box around what they showed
            steps = usable_steps(certificate.problem, offline)
            self.model_set = absorb(self.model_set, self._lifting.steps(steps)[0])
        self._tried_on = self.model_set

    def absorb(self, steps: Transitions) -> None:
        joined = steps if self.recent is None else Transitions.concatenate([self.recent, steps])
        places = np.flatnonzero(is_usable(self._scaling.problem, joined))
        usable, earlier = joined[places], len(joined) - len(steps)
        lifted, ends = self._lifting.steps(usable)
        is_new = places[ends] >= earlier
        try:
            self.model_set = absorb(self.model_set, lifted[is_new])
        except ContradictionError as error:
            sample = int(places[ends[is_new][error.sample]]) - earlier
            self.absorb(steps[:sample])
            raise ContradictionError(str(error), sample) from None
        self._used += int((places >= earlier).sum())
        if len(usable):
            self._coverage = self._coverage.union(Coverage.of(self._scaling, usable))

    def improved(self) -> TubeCertificate | None:
        if self.model_set is self._tried_on:
            return None
        self._tried_on, box = self.model_set, self._box()
        model = self._lifting.central_model(box)
        if not (model.error < _WORTHWHILE * self._tried_at).any():
            return None
        self._tried_at = model.error
        try:
            for design in self._designs(self.design_type.of(model)):
                candidate = design.issue(box, self._coverage, self._used)
                if is_no_worse(candidate, self.certificate):
                    return candidate
        except NoCertificateError:
            pass
        return None

    def snapshot(self) -> TubeCertificate:
        return replace(
            self.certificate, evidence=self._box(), coverage=self._coverage, samples=self._used
        )

    def _designs(self, tuned: Design) -> Iterator[Design]:
        """A gain tuned anew may lose states that the present one keeps, so try that too."""
        yield tuned
        present = tuning_for(tuned.model, self.certificate.backup.gain)
        if present is not None:
            yield replace(tuned, tuning=replace(present, weights=self.certificate.backup.weights))

    def _box(self) -> ModelBox:
        (lower, upper), old = self.model_set.scaled_box, self.certificate.evidence
        assert isinstance(old, ModelBox)
        return ModelBox(np.maximum(lower, old.lower), np.minimum(upper, old.upper))


class EstimatedAdapter(RefittingAdapter[TubeCertificate]):
    """Fits the same history again, and takes the fit if it predicts the kept steps better."""

    def refit(self) -> TubeCertificate:
        return learn_with(self.certificate.problem, self.offline, [self.certificate.history])

    def is_better(self, candidate: TubeCertificate) -> bool:
        old = self.certificate
        steps = usable_steps(old.problem, self.offline)

        def least_tightening(tube: TubeCertificate) -> float:
            """About the constraint tightening with a bound just around the kept steps."""
            largest = np.abs(windows_of(tube.model, steps).errors(tube.model.theta)).max(
                axis=0, initial=0
            )
            return float(tube.error_shares.max() * (largest / tube.model.error).max())

        closer = least_tightening(candidate) < _WORTHWHILE * least_tightening(old)
        quicker = old.model.changes is not None and bool(
            (old.coverage.changes < _WORTHWHILE * candidate.coverage.changes).any()
        )
        return (closer or quicker) and is_no_worse(candidate, old, _SAME_TIGHTENING)
