"""What a tube aims for in place of a nominal command that it has refused. Values are scaled."""

from operator import sub

import numpy as np

from ...arrays import Array
from .program import Sides

# An intervention goes only part of the way from the last command. Riding the edge of the safe set
# would chatter, and excite unmodelled dynamics.
_PART_OF_THE_WAY, _WHILE_RETRYING = 0.2, 0.3
# A refused command is tried again after so many samples with no limit in the way, or once it has
# moved by so many half-widths.
_QUIET_SAMPLES, _MOVED = 10, 0.1
# A command that keeps its direction may be off its line, or backwards, by so many half-widths.
_OFF_THE_LINE, _BACKWARDS = 1e-7, 0.05


class Refusals:
    """Remembers a refused nominal command, so that it is eased towards and not tried each sample.

    `reason` is the limit that last refused one. With `retries`, every command is tried.
    """

    retries = False

    def reset(self) -> None:
        """Forget the last refusal."""
        self._refused: list[float] = []
        self.reason, self.latched = "", 0

    def still_refuses(self, nominal: list[float]) -> bool:
        """Say whether this is the command that was refused, and is not yet to be tried again."""
        if self.latched and max(map(abs, map(sub, nominal, self._refused))) > _MOVED:
            self.latched = 0
        return bool(self.latched)

    def hold(self, nominal: list[float], in_the_way: str) -> None:
        """Take a sample in which a nominal command was not passed, and any limit that binds."""
        if not self.latched:
            self._refused = nominal
        elif in_the_way:
            self.reason = in_the_way
        else:
            self.latched -= 1
            return
        self.latched = 0 if self.retries else _QUIET_SAMPLES

    def part_way(self, last: list[float], nominal: list[float]) -> list[float]:
        """Return the command that an intervention aims for."""
        share = _WHILE_RETRYING if self.retries else _PART_OF_THE_WAY
        return [old + share * (new - old) for old, new in zip(last, nominal, strict=False)]


def line_through(rest: list[float], nominal: list[float]) -> tuple[Array, Sides] | None:
    """Return rows on a command, and their sides, that keep it on the line from rest to nominal."""
    direction = np.subtract(nominal, rest)
    if not (length := float(np.linalg.norm(direction))):
        return None
    axes = np.linalg.svd(direction[None])[2]
    axes[0] = direction / length
    across = np.full(len(rest) - 1, _OFF_THE_LINE)
    return axes, (axes @ rest - np.r_[_BACKWARDS, across], axes @ rest + np.r_[length, across])
