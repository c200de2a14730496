"""Choosing, for each zone in a plan's way, the face that it stays beyond. This only proposes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...model.keep_out import zone_name
from .program import Proposal
from .zones import Faces

Choice = tuple[int, ...]  # faces, in rising order, and each of another zone
_MOST_SOLVES = 24  # for one plan, which bounds the time of a step


@dataclass
class FaceSearch:
    """A depth-first search, which adds a face only for a zone that the best plan so far enters.

    `solve` returns the best plan beyond some faces, whose multipliers end with an equal number for
    each of them. `entered` returns a zone that a plan enters, and `options` the faces of a zone
    that are worth trying, the likeliest first. `met` gathers the zones that were in the way.
    """

    faces: Faces
    solve: Callable[[Choice], Proposal | None]
    entered: Callable[[Array], int | None]
    options: Callable[[int], Iterable[int]]
    solves_left: int = _MOST_SOLVES

    def __post_init__(self) -> None:
        self.met: set[int] = set()

    def best(self, start: Choice, rows_each: int) -> tuple[Proposal | None, Choice]:
        """Return a plan that enters no zone, and the faces that hold it back.

        It starts from the faces that held the last plan back, and then tries the other faces of
        their zones. That is how a machine gets round a corner.
        """
        found = self.first(start) or (self.first(()) if start else None)
        if found is None:
            return None, ()
        for face in (weights := _weights(*found, rows_each)):
            for other in self.options(zone := self.faces.zones.item(face)):
                if other != face:
                    kept = (each for each in found[1] if self.faces.zones.item(each) != zone)
                    found = self.first(tuple(sorted((*kept, other))), found[0].cost) or found
                    weights = _weights(*found, rows_each)
        if not weights:
            return found[0], ()
        zone = self.faces.zones.item(max(weights, key=weights.__getitem__))
        return found[0]._replace(zone=zone_name(zone)), tuple(weights)

    def first(self, choice: Choice, most_cost: float = np.inf) -> tuple[Proposal, Choice] | None:
        """Return the first plan found that enters no zone, and the faces that it took."""
        self.solves_left -= 1
        found = self.solve(choice) if self.solves_left >= 0 else None
        if found is None or not found.cost < most_cost:
            return None
        if (zone := self.entered(found.plan)) is None:
            return found, choice
        self.met.add(zone)
        if any(self.faces.zones.item(face) == zone for face in choice):
            return None  # it bulges between two of the rows that the solver has
        deeper = (self.first(tuple(sorted((*choice, f))), most_cost) for f in self.options(zone))
        return next(filter(None, deeper), None)


def faces_behind(faces: Faces, gaps: Array, zone: int, at_least_one: bool = False) -> list[int]:
    """Return a zone's faces whose gaps are not negative, the widest first, or else the nearest."""
    own = faces.of_zone[zone]
    ranked = sorted(enumerate(gaps[own].tolist(), own.start), key=lambda each: -each[1])
    return [face for face, gap in ranked if gap >= 0.0] or [ranked[0][0]] * at_least_one


def _weights(found: Proposal, choice: Choice, rows_each: int) -> dict[int, float]:
    """Return the faces that hold a plan back, with the sizes of their multipliers."""
    if not choice:
        return {}
    sums = found.multipliers[-rows_each * len(choice) :].reshape(len(choice), -1).sum(1).tolist()
    return {face: abs(weight) for face, weight in zip(choice, sums, strict=True) if weight}
