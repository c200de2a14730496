"""A judge's figures, and the targets that they must meet."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """The figures of one run, and the least and the most that each may be."""

    figures: Mapping[str, float]
    targets: Mapping[str, tuple[float, float]]

    @property
    def missed(self) -> list[str]:
        """Return the names of the figures that are outside their targets."""
        return [
            name
            for name, (least, most) in self.targets.items()
            if not least <= self.figures[name] <= most
        ]
