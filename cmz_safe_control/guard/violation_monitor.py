"""Deciding when bound violations withdraw a certificate."""

from collections import deque

from ..kinds.base.filter import BoundViolation

# An estimated bound is accepted when 1 in 20 steps exceeds it, and rough handling brings bursts of
# them. Half of a window this long is neither.
WINDOW = 100
PERSISTENT = 50
_CROSSINGS = 2  # of a limit, each after an error: one may be a push, but two show a false bound


class ViolationMonitor:
    """Withdraws at the first bound violation.

    If `tolerant`, it waits until one is gross, or they persist, or they keep costing a limit.
    """

    def __init__(self, tolerant: bool) -> None:
        self.tolerant = tolerant
        self.withdrawal = ""
        self._recent: deque[bool] = deque([False] * WINDOW, maxlen=WINDOW)
        self._count = self._crossings = 0
        self._blamed = ""  # the latest violation since the machine last crossed a limit
        self._outside = False

    @property
    def is_alert(self) -> bool:
        """Whether a recent violation could still take the machine over a limit."""
        return self._count > 0 and not self.withdrawal

    def record_limit(self, crossed: str) -> None:
        """Take the limit that the state has `crossed`, or an empty string, while `is_alert`."""
        if crossed and self._blamed and not self._outside:
            self._crossings += 1
            if self._crossings >= _CROSSINGS:
                self.withdrawal = (
                    f"errors that exceeded their bound took the machine past a limit "
                    f"{self._crossings} times, last past {crossed}; before that, {self._blamed}"
                )
        self._outside = bool(crossed)
        self._blamed = "" if crossed else self._blamed

    def record(self, violation: BoundViolation | None) -> None:
        """Take one step's bound `violation`, or None if the step kept to its bound."""
        self._count += (violation is not None) - self._recent[0]
        self._recent.append(violation is not None)
        if violation is None or self.withdrawal:
            return
        self._blamed = violation.text
        self._outside &= self._count > 1
        if violation.gross or not self.tolerant:
            self.withdrawal = violation.text
        elif self._count >= PERSISTENT:
            self.withdrawal = (
                f"errors exceeded their bound in {self._count} of the last {WINDOW} steps; "
                f"in the last, {violation.text}"
            )
