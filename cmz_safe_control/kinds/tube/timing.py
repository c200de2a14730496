"""What late commands and lost states add to an estimated error bound. All values are scaled."""

import numpy as np

from ...arrays import Array
from .guarantee import Coverage
from .model import TubeModel
from .ramp import UNLIMITED
from .regression import NEGLIGIBLE, Windows

# The test of a bridge removes these states from every `_CYCLE`, in each phase of that cycle.
_LOST, _CYCLE = (0, 3), 16
_SEGMENT = 16 * _CYCLE  # steps; segments are worked on side by side


def latency_error(model: TubeModel, coverage: Coverage) -> Array:
    """Return what commands that are each up to `max_latency` late add to the errors.

    A late command leaves the last one in force for a share of the sample. This takes its effect as
    even over the sample, and every change of the inputs as the largest that the guard sends.
    """
    problem, layout = model.scaling.problem, model.layout
    if not problem.max_latency:
        return np.zeros(layout.measured)
    effects = np.abs(model.theta[:, layout.first_command : layout.regressors])
    capped = coverage.changes[layout.measured :]
    worst = np.tile(capped if model.history > 1 else np.full_like(capped, UNLIMITED), model.history)
    return problem.max_latency / problem.sample_time * effects @ worst


def fit_bridge(windows: Windows, theta: Array) -> Array:
    """Return the matrix that estimates a lost state's error from the error over two samples."""
    errors = windows.errors(theta)
    paired = np.diff(windows.ends) == 1
    lost = errors[:-1][paired]
    both = errors[1:][paired] + lost @ theta[:, : len(theta)].T
    sizes = both.std(axis=0) + NEGLIGIBLE
    return np.asarray(np.linalg.lstsq(both / sizes, lost, rcond=1e-6)[0].T / sizes)


def bridged_errors(windows: Windows, theta: Array, bridge: Array) -> Array:
    """Return the largest errors in the log, when one state in eight is replaced by its estimate.

    Every state takes its turn. Gaps in the log are passed over, so this too is an estimate.
    """
    errors, n, history = windows.errors(theta), len(theta), windows.history
    on_states = theta[:, : n * history].reshape(n, history, n).transpose(2, 1, 0).reshape(n, -1)
    largest = np.abs(errors).max(axis=0)
    for phase in range(_CYCLE):
        padded = np.pad(errors, ((phase, -(len(errors) + phase) % _SEGMENT), (0, 0)))
        segments = padded.reshape(-1, _SEGMENT, n)
        for step in np.flatnonzero(np.isin(np.arange(_SEGMENT) % _CYCLE, _LOST)):
            own = segments[:, step]
            missed = own - (segments[:, step + 1] + own @ on_states[:, :n]) @ bridge.T
            later = segments[:, step + 1 : step + 1 + history]
            later += (missed @ on_states).reshape(-1, history, n)[:, : later.shape[1]]
        largest = np.maximum(largest, np.abs(segments).max(axis=(0, 1)))
    return np.asarray(largest)
