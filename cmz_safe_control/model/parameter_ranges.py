"""The values of a prior's physical parameters that the data still allow."""

import numpy as np

from ..sets.zonotope import ConstrainedZonotope
from .enclosure import enclose
from .model_set import ModelSet, with_free_trim

Ranges = dict[str, tuple[float, float]]

_MOST_ROUNDS, _WORTH_A_ROUND = 5, 0.8  # the share of a range that a round must get under
_TOLERANCE = 1e-4  # of a range, far above the solver's


def parameter_ranges(model_set: ModelSet) -> Ranges:
    """Return the least and the greatest value of each uncertain parameter (outer).

    A narrower box has a smaller remainder, so the equations are enclosed again on each result. The
    ranges come from a solver's optimum, and are no part of a certificate.
    """
    problem = model_set.scaling.problem
    if (prior := problem.equations) is None:
        return {}
    ranges = {name: prior.parameters[name] for name in prior.uncertain}
    for _ in range(_MOST_ROUNDS * bool(ranges)):
        lower, upper = _factors(model_set, ranges).bounding_box()
        if not (lower <= upper).all():
            break
        ends = (np.c_[lower - _TOLERANCE, upper + _TOLERANCE].clip(-1, 1) + 1) / 2
        for (name, (low, high)), shares in zip(ranges.items(), ends, strict=True):
            least, most = (low * (1 - shares) + high * shares).tolist()
            ranges[name] = (least, most) if least < most else (low, high)
        if (upper - lower).min() / 2 > _WORTH_A_ROUND:
            break
    return ranges


def describe_ranges(model_set: ModelSet) -> list[str]:
    """Return a line for each range, rounded outwards, beside the prior's."""
    prior, lines = model_set.scaling.problem.equations, []
    for name, (low, high) in parameter_ranges(model_set).items():
        assert prior is not None
        step = 10 ** np.floor(np.log10(high - low) - 1)
        first, last = prior.parameters[name]
        low, high = max(np.floor(low / step) * step, first), min(np.ceil(high / step) * step, last)
        lines.append(f"    {name}: {low:.12g} to {high:.12g}, of {first:g} to {last:g}")
    return ["  parameters     as far as the prior and the data allow", *lines] if lines else []


def _factors(model_set: ModelSet, ranges: Ranges) -> ConstrainedZonotope:
    """Return the factors of these ranges at which the enclosure meets the model set."""
    scaling = model_set.scaling
    assert scaling.problem.equations is not None
    enclosure = enclose(scaling.problem.equations.within(ranges), scaling.problem.sample_time)
    models = with_free_trim(scaling, scaling.scaled_models(enclosure), *model_set.scaled_box)
    entries = np.arange(models.dimension).reshape(scaling.shape)
    rows, sides = [], []
    for part in model_set.parts:
        own, place = part.models, np.eye(entries.size)[entries[part.states].ravel()]
        rows += [place, -place, own.rows @ place, -own.rows @ place]
        sides += [own.upper, -own.lower, own.radii + own.middles, own.radii - own.middles]
    cut = models.intersect_halfspaces(np.vstack(rows), np.concatenate(sides))
    picked = np.eye(len(ranges), cut.generators.shape[1])
    return ConstrainedZonotope(
        picked, np.zeros(len(ranges)), cut.constraint_matrix, cut.constraint_vector
    )
