"""When errors past their bound mean that a certificate no longer describes the machine."""

from collections import deque

from ..kinds.base.filter import Surprise

# An estimated bound is accepted when 1 in 20 steps passes it, and rough handling brings bursts of
# them. Half of a window this long is neither.
WINDOW = 100
PERSISTENT = 50


class ErrorWatch:
    """Withdraws at the first surprise or, if `patient`, at a gross one or when they persist."""

    def __init__(self, patient: bool) -> None:
        self.patient = patient
        self.withdrawal = ""
        self._recent: deque[bool] = deque([False] * WINDOW, maxlen=WINDOW)
        self._count = 0

    def record(self, surprise: Surprise | None) -> None:
        """Take the verdict on one step."""
        self._count += (surprise is not None) - self._recent[0]
        self._recent.append(surprise is not None)
        if surprise is None or self.withdrawal:
            return
        if surprise.gross or not self.patient:
            self.withdrawal = surprise.text
        elif self._count >= PERSISTENT:
            self.withdrawal = (
                f"errors passed their bound in {self._count} of the last {WINDOW} steps; "
                f"in the last, {surprise.text}"
            )
