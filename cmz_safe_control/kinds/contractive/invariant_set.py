"""A large contractive polytope inside limits that are not contractive themselves."""

from dataclasses import replace

import numpy as np

from ... import capacity, progress
from ...arrays import Array
from ...cancellation import OutOfWorkError
from ...errors import Cause, NoCertificateError, SolverError
from .aims import USUAL_MOTION, Aim, aims
from .exact import Design, least_contraction
from .fewer_facets import MANY_FACETS
from .gain_search import GainSearch
from .growth import grow
from .loop import Loop
from .volume import volume

# Multiples of an aim's depth, with the facets allowed at each. A deeper cut costs some volume and
# needs fewer facets, and each facet slows the check and the filter, so shallow cuts get few.
DEPTHS = ((1, 200), (2, 200), (4, 200), (10, capacity.MAX_FACETS), (30, capacity.MAX_FACETS))
_MANY_STATES = 8  # from here so few facets can be checked that only the deepest cut has a chance

# The share of the models' differences that a search counts as noise. They seldom all bear at once.
_OPTIMISTIC, _CAUTIOUS, _PESSIMISTIC = 0.0, 0.5, 1.5
_NEAR_ESTIMATE = 0.95  # of the volume for a known plant: no other gain can win much more
_FAR_UNDER_ESTIMATE, _SOFTER = 0.3, 0.75
_CANDIDATES = 8  # the best LQR designs, a third of the grid
_REFINEMENTS = 4  # later ones gain less than the volume's own error
_REFINEMENT_GAP = 0.1  # of the aim's depth; a gain that is nearer the best grows the same set
_LARGER = 1.002  # a candidate must win by more than the scatter of the volume between like sets


def find_invariant_set(loop: Loop, level: float | None = None) -> Design | None:
    """Return the largest set found whose contraction is at most `level`, or barely below 1.

    The search is a heuristic: None does not prove that no set exists. What it returns is proved.
    """
    for aim in aims(loop, level):
        found, too_many_facets = _at_least_depth(loop, aim)
        if found is not None:
            return found
        if not too_many_facets:
            continue
        # A level nearer 1 would need more still. Where the models differ by as much as a step
        # moves, it is their variety that needs the facets, and more data is the remedy.
        if np.ptp(loop.model_set.scaled_box, axis=0).max() >= USUAL_MOTION:
            return None
        raise NoCertificateError(
            "No certificate: an invariant set may exist, but it needs more facets or vertices than "
            "can be checked. A problem with `history` asks for a tube, which needs no vertices.",
            Cause.SIZE,
        )
    return None


def likely_has_a_set(loop: Loop, level: float | None = None) -> bool:
    """Guess quickly whether the central model has an invariant set."""
    for aim in aims(loop, level):
        search = GainSearch(loop, aim, _OPTIMISTIC)
        score, weights = search.regulators()[0]
        if score > 0 or search.score(search.best(weights)) > 0:
            return True
    return False


def _at_least_depth(loop: Loop, first: Aim) -> tuple[Design | None, bool]:
    """Cut deeper while the set needs too many facets. Return it, and whether that ever happened."""
    too_many_facets = False
    failed: set[str | bytes] = set()
    own = len(loop.search_limits.rows)  # many facets of the limits' own are no fault of a cut
    for multiple, facets in DEPTHS[-1:] if len(loop.scale) >= _MANY_STATES else DEPTHS:
        allowed = min(facets + own, capacity.MAX_FACETS) if own > MANY_FACETS else facets
        aim = replace(first, depth=multiple * first.depth, most_facets=allowed)
        if aim.cut_level <= 0:
            break
        try:
            return _GainComparison(loop, aim, failed).largest(), too_many_facets
        except NoCertificateError as error:
            if error.cause is not Cause.SIZE:
                raise
            too_many_facets = True
    return None, too_many_facets


class _GainComparison:
    """Grows the sets of several gains for one aim, and keeps the largest.

    `failed` gathers the candidates that have no set, and so will have none at a greater depth.
    """

    def __init__(self, loop: Loop, aim: Aim, failed: set[str | bytes]) -> None:
        self._loop, self._aim, self._failed = loop, aim, failed
        self._cautious = GainSearch(loop, aim, _CAUTIOUS)
        self._optimistic = GainSearch(loop, aim, _OPTIMISTIC)
        self._best: Design | None = None
        self._volume = 0.0

    def largest(self) -> Design | None:
        """Return the largest set, or the largest so far if the work runs out."""
        try:
            progress.report("Choosing a gain")
            regulators = [weights for _, weights in self._cautious.regulators()]
            favourite = self._cautious.best(regulators[0])
            if (
                not self._cautious.has_seen_a_set
            ):  # caution played no part, so all searches end here
                return None
            estimated = self._optimistic.score(favourite)
            if estimated > 0:
                progress.report("Growing its invariant set")
                self._try_gain(favourite)
            if self._best is None or self._volume < _NEAR_ESTIMATE * estimated:
                # The uncertainty matters, so the scores are a poor guide.
                self._try_candidates(regulators[:_CANDIDATES])
                if self._volume < _FAR_UNDER_ESTIMATE * estimated:
                    self._soften()
                self._refine()
        except OutOfWorkError:
            if self._best is None:
                raise
        return self._best

    def _try_candidates(self, regulators: list[Array]) -> None:
        candidates: dict[str | bytes, Array] = {
            weights.tobytes(): self._cautious.regulator(weights) for weights in regulators
        }
        pessimistic = GainSearch(self._loop, self._aim, _PESSIMISTIC)
        for label, search in (("pessimistic", pessimistic), ("optimistic", self._optimistic)):
            if label not in self._failed:
                candidates[label] = search.best(search.regulators()[0][1])
        for done, (name, gain) in enumerate(candidates.items()):
            progress.report("Trying other gains", done, len(candidates))
            if name not in self._failed and self._optimistic.score(gain) > self._volume:
                self._try_gain(gain)
                if self._best is None:
                    self._failed.add(name)

    def _soften(self) -> None:
        """With widely differing models the scores favour gains that saturate in a thin set."""
        while self._best is not None and self._try_gain(_SOFTER * self._best.gain):
            progress.report("Trying softer gains")

    def _refine(self) -> None:
        """Give the set its best gain, and grow that gain's set, for as long as this helps."""
        gap = _REFINEMENT_GAP * self._aim.depth
        for done in range(_REFINEMENTS):
            if (best := self._best) is None:
                return
            progress.report("Improving the best gain", done, _REFINEMENTS)
            try:  # the loop's own trim stays, as the set was grown around it
                better = least_contraction(self._loop, best.shape, best.gain, gap, move_trim=False)
            except SolverError:
                return
            if not self._try_gain(better.gain):
                return

    def _try_gain(self, gain: Array) -> bool:
        """Grow a gain's set, and say whether it is the new best."""
        try:
            design = grow(self._loop, gain, self._aim, self._volume)
        except NoCertificateError as error:
            if self._best is None or error.cause is not Cause.SIZE:
                raise
            return False
        size = 0.0 if design is None else volume(design.shape.rows)
        if size <= _LARGER * self._volume:
            return False
        self._best, self._volume = design, size
        return True
