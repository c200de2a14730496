"""The picture of a certificate of any kind."""

from ..files.disk import PathLike
from ..model.transitions import Transitions
from ..synthesis.kinds import part_of
from ..synthesis.protocol import AnyCertificate


def plot_certificate(certificate: AnyCertificate, transitions: Transitions, path: PathLike) -> None:
    """Draw a certificate beside the data that it was learned from."""
    part_of(certificate.kind, __package__, "{}_plot").draw(certificate, transitions, path)
