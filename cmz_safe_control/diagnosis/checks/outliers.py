"""Finding the few steps that alone set a disturbance bound."""

import numpy as np

from ...arrays import Indices
from ...model.least_bound import least_bound
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from .faults import follow_edges
from .fit import Steps

_MOST_OUTLIERS = 40
_WORTH_NAMING = 0.7  # the factor to which leaving outliers out must bring a bound


def outliers(scaling: Scaling, transitions: Transitions) -> tuple[Indices, float]:
    """Return a few steps that the fit misses by far more than the rest, worst first.

    Also return the least factor to which leaving them out brings a state's disturbance bound.
    Steps that follow the input's edges are the machine's own, and so no outliers.
    """
    regressors, targets = scaling.data(transitions)
    most = min(len(transitions) // 25 + 1, _MOST_OUTLIERS)
    if len(transitions) < 4 * scaling.shape[1]:
        return np.arange(0), 1.0
    kept = np.ones(len(targets), dtype=bool)
    for _ in range(4):
        model = np.linalg.lstsq(regressors[kept], targets[kept], rcond=None)[0]
        errors = np.abs(targets - regressors @ model)
        usual = np.sort(errors, axis=0)[-most - 1] + 1e-12
        excess = (errors / usual).max(axis=1)
        kept = excess <= 1.0
    found = np.argsort(-excess, kind="stable")[: min(int((excess > 1.5).sum()), most)]
    if not len(found) or follow_edges(Steps.of(scaling.problem, transitions), found.tolist()):
        return np.arange(0), 1.0
    rest = np.delete(np.arange(len(targets)), found)
    before = least_bound(scaling, regressors, targets)[0]
    after = least_bound(scaling, regressors[rest], targets[rest])[0]
    factor = float(((after + 1e-12) / (before + 1e-12)).min())
    return (found, factor) if factor < _WORTH_NAMING else (np.arange(0), 1.0)
