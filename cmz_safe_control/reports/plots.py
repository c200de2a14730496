"""The picture of a certificate of any kind."""

from ..common.disk import PathLike
from ..kinds.base.certificate import AnyCertificate
from ..kinds.registry import part_of
from ..model.transitions import Transitions


def plot_certificate(certificate: AnyCertificate, transitions: Transitions, path: PathLike) -> None:
    """Draw a certificate beside the data that it was learned from."""
    part_of(certificate.kind, "plot").draw(certificate, transitions, path)
