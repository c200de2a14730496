"""When the learner speaks to the controller, and under which number."""

import math
from dataclasses import dataclass

from ..kinds.base.certificate import AnyCertificate
from ..supervisor.steps import Withdrawal


@dataclass(frozen=True, eq=False)
class Offer:
    """A certificate for the controller, numbered so that it can tell a stale one."""

    certificate: AnyCertificate
    epoch: int
    revision: int


class Announcer:
    """Offers a certificate at most once in a `period`, and says each withdrawal once.

    `has_news` says that the controller has not been offered the certificate that stands.
    """

    def __init__(self, period: float, revision: int, has_news: bool) -> None:
        self.revision, self.has_news = revision, has_news
        self._period = period
        self._offered_at = -math.inf
        self._last_notice: Withdrawal | None = None

    def stay_above(self, revision: int) -> None:
        """Take the controller's revision. If it is ahead, what was offered so far looked stale."""
        if revision > self.revision:
            self.revision, self.has_news = revision, True

    def offer(
        self, certificate: AnyCertificate, epoch: int, now: float, urgent: bool
    ) -> Offer | None:
        """Return the offer, if there is news and it is time."""
        if not self.has_news or not (urgent or now - self._offered_at >= self._period):
            return None
        self.has_news, self._offered_at = False, now
        self.revision += 1
        return Offer(certificate, epoch, self.revision)

    def notify(self, notice: Withdrawal) -> Withdrawal | None:
        """Return the notice, unless it has been given."""
        if notice == self._last_notice:
            return None
        self._last_notice = notice
        return notice
