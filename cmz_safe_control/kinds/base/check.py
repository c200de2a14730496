"""Checking a certificate of any kind."""

from ...errors import InvalidCertificateError
from ...model.problem import Problem
from ...model.transitions import Transitions
from .certificate import AnyCertificate


def check_certificate(
    certificate: AnyCertificate,
    problem: Problem | None = None,
    transitions: Transitions | None = None,
) -> None:
    """Return if the certificate's claim holds; raise `InvalidCertificateError` if it may not.

    Alone, this takes the certificate's models as given. With `problem`, the certificate must be
    for that problem. With `transitions`, its models must follow from them.
    """
    if problem is not None and not problem.same_machine(certificate.problem):
        raise InvalidCertificateError(
            "the certificate is for another problem; learn one from this problem file"
        )
    certificate.check(transitions)
