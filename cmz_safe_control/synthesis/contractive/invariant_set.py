"""A large contractive polytope inside limits that are not contractive themselves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import Cause, NoCertificateError, SolverError
from .certificate import aim_for
from .exact import Design, least_contraction
from .gain_search import GainSearch
from .growth import Aim, grow
from .loop import Loop
from .volume import volume

_USUAL_SHRINK = 1e-3  # of the set in each step, where the user asks for no more
_USUAL_PACE = 0.05  # of the limits in each step
_FEW_FACETS = 200
_FEW_STATES = 7
_DEPTHS = (1, 2, 4, 10, 30)
_CAUTION = 0.5
_RIVALS = 8
_REFINEMENTS = 4


def find_invariant_set(loop: Loop, level: float | None = None) -> Design | None:
    """Return the largest set found whose contraction is at most `level`, or barely below 1.

    The search is a heuristic: None does not prove that no set exists. What it returns is proved.
    """
    too_complex = None
    for first in aims(loop, level):
        if too_complex is not None:  # a level nearer 1 needs more facets still
            break
        hopeless: set[bytes] = set()
        for depth in _DEPTHS[-1:] if len(loop.scale) > _FEW_STATES else _DEPTHS:
            facets = _FEW_FACETS if depth < 10 else first.most_facets
            aim = replace(first, depth=depth * first.depth, most_facets=facets)
            if aim.stride * (1 - aim.level + aim.depth) >= 1:
                break
            try:
                found = _largest(loop, aim, hopeless)
            except NoCertificateError as error:
                if error.cause is not Cause.SIZE:
                    raise
                too_complex = error
                continue
            if found is not None:
                return found
            break
    # Where the models differ widely, it is their variety that needs the facets.
    if too_complex is not None and np.ptp(loop.model_set.scaled_box, axis=0).max() < _USUAL_PACE:
        raise NoCertificateError(
            "No certificate: an invariant set may exist, but it needs more facets or vertices than "
            "can be checked. Try a longer sample_time, or split the machine into parts that do "
            "not interact.",
            Cause.SIZE,
        )
    return None


def promises_a_set(loop: Loop, level: float | None = None) -> bool:
    """Guess quickly whether the central model has an invariant set."""
    searches = (GainSearch(loop, aim, 0.0) for aim in aims(loop, level))
    for search in searches:
        score, weights = search.regulators()[0]
        if score > 0 or search.score(search.best(weights)) > 0:
            return True
    return False


def aims(loop: Loop, level: float | None) -> Iterator[Aim]:
    """Yield what to aim at, in order; nothing if the trim leaves an input no room."""
    if (loop.input_room[1] <= 1e-6).any():
        return
    n, delayed = len(loop.problem.states), loop.problem.input_delay > 0
    change = loop.model_set.centre[:, : n + len(loop.trim)] - np.eye(n, n + len(loop.trim))
    # Powers of two keep the aim the same from one estimate of the model to the next.
    slowness = 2.0 ** np.floor(
        np.log2(np.clip(_USUAL_PACE / (np.abs(change).max() + 1e-12), 1, 256))
    )
    stride, shrink = 1.0 if delayed else slowness, _USUAL_SHRINK / slowness
    if level is None:
        yield Aim(aim_for(1 - shrink), shrink, stride)
        yield Aim(aim_for(1 - shrink / 10), shrink / 10, stride)
    elif aim_for(level) > min(shrink, 1 - level):
        yield Aim(aim_for(level), min(shrink, 1 - level), max(min(stride, 0.1 / (1 - level)), 1.0))


def _largest(loop: Loop, aim: Aim, hopeless: set[bytes]) -> Design | None:
    """`hopeless` gathers the rivals that have no set, and so will have none at a greater depth."""
    cautious, hopeful = GainSearch(loop, aim, _CAUTION), GainSearch(loop, aim, 0.0)
    regulators = cautious.regulators()
    gain = cautious.best(regulators[0][1])
    promised = hopeful.score(gain)
    best = grow(loop, gain, aim) if promised > 0 else None
    if best is not None and volume(best.shape.rows) >= 0.95 * promised:
        return best
    # The uncertainty matters, so the scores are a poor guide: let other gains show their sets.
    rivals = [
        (weights.tobytes(), cautious.regulator(weights)) for _, weights in regulators[:_RIVALS]
    ]
    for name, search in ((b"warier", GainSearch(loop, aim, 3 * _CAUTION)), (b"hopeful", hopeful)):
        if name not in hopeless:
            rivals.append((name, search.best(search.regulators()[0][1])))
    for name, gain in rivals:
        if name not in hopeless and hopeful.score(gain) > _volume(best):
            best = _better(best, loop, gain, aim) or best
            if best is None:
                hopeless.add(name)
    for _ in range(_REFINEMENTS):
        if best is None:
            break
        try:  # the loop's own trim stays, as the set was grown around it
            gain = least_contraction(loop, best.shape, best.gain, aim.depth / 10, False).gain
        except SolverError:
            break
        larger = _better(best, loop, gain, aim)
        if larger is None:
            break
        best = larger
    return best


def _better(best: Design | None, loop: Loop, gain: Array, aim: Aim) -> Design | None:
    try:
        rival = grow(loop, gain, aim, _volume(best))
    except NoCertificateError as error:
        if best is None or error.cause is not Cause.SIZE:
            raise
        return None
    return rival if _volume(rival) > 1.002 * _volume(best) else None


def _volume(design: Design | None) -> float:
    return 0.0 if design is None else volume(design.shape.rows)
