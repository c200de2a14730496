"""Improving a nonlinear tube as a linear one is improved. Its terms stay as they are."""

from ....model.transitions import Transitions
from ...base.online import BaseAdapter
from ..certificate import TubeCertificate
from ..online import EstimatedAdapter, StatedAdapter
from .design import NonlinearDesign
from .learn import learn_terms


def adapter_for(
    certificate: TubeCertificate,
    offline: Transitions | None,
    contraction: float | None,
    batch_size: int,
) -> BaseAdapter[TubeCertificate]:
    """Return the adapter for a tube's kind of bound."""
    kind = _Estimated if certificate.estimated else _Stated
    return kind(certificate, offline, contraction, batch_size)


class _Stated(StatedAdapter):
    design_type = NonlinearDesign


class _Estimated(EstimatedAdapter):
    def refit(self) -> TubeCertificate:
        model = self.certificate.model
        assert model.columns is not None
        return learn_terms(
            model.scaling.problem, self.offline, model.columns.terms, [model.history]
        )
