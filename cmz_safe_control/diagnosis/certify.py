"""Learning as `cmz learn` does it, for the user's problem and for every candidate alike."""

from dataclasses import dataclass

from ..files.certificate_file import certificate_from_json, certificate_to_json
from ..kinds.base.certificate import AnyCertificate, check_certificate
from ..kinds.registry import synthesise
from ..model.problem import Problem
from ..model.transitions import Transitions


@dataclass(frozen=True)
class Request:
    """The options of `learn`."""

    method: str = "exact"
    contraction: float | None = None

    def certify(self, problem: Problem, transitions: Transitions) -> tuple[AnyCertificate, str]:
        """Return the certificate and its file's text, which is checked as `verify` would."""
        certificate = synthesise(problem, transitions, self.method, self.contraction)
        text = certificate_to_json(certificate)
        check_certificate(certificate_from_json(text))
        return certificate, text
