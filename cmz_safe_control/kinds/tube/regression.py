"""A log cut into windows of history, and the least-squares model of them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array, Indices
from ...errors import Cause, NoCertificateError
from ...model.scaling import Scaling
from ...model.transitions import Transitions

if TYPE_CHECKING:
    from .nonlinear.columns import Columns

# More windows barely change a fit. Errors are always taken over all of them.
_MOST_FITTED = 30_000
# Motion below this share of the limits is rounding, and nothing is learned from it.
NEGLIGIBLE = 1e-7
_USUAL_LEVERAGE = 0.95  # a quantile: beyond it, the log has too few steps to show the largest error


@dataclass(frozen=True, eq=False)
class Windows:
    """The steps that have `history` unbroken steps behind them, themselves included.

    `ends` indexes those steps. The other arrays are scaled, and have a row for every step.
    `of_terms` holds a nonlinear model's columns, which a regressor has for the newest `lags` steps.
    """

    history: int
    ends: Indices
    states: Array
    inputs: Array
    next_states: Array
    of_terms: Array
    lags: int

    @classmethod
    def of(
        cls,
        scaling: Scaling,
        transitions: Transitions,
        history: int,
        columns: "Columns | None" = None,
    ) -> "Windows":
        """Return the windows of a log. A step at which a term is undefined is in none."""
        regressors, targets = scaling.data(transitions)
        steps, n = np.arange(len(transitions)), targets.shape[1]
        starts = np.maximum.accumulate(np.where(transitions.follows(), 0, steps))
        of_terms, lags = regressors[:, :0], 0
        if columns is not None:
            of_terms, lags = columns.values(regressors[:, :-1]), columns.lags(history)
            is_undefined = ~np.isfinite(of_terms).all(axis=1)
            starts = np.maximum(starts, np.maximum.accumulate((steps + 1) * is_undefined))
        ends = steps[steps - starts >= history - 1]
        return cls(history, ends, regressors[:, :n], regressors[:, n:-1], targets, of_terms, lags)

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, which: slice) -> "Windows":
        return replace(self, ends=self.ends[which])

    @property
    def unknowns(self) -> int:
        """The length of a regressor, with its closing 1."""
        linear = self.history * (self.states.shape[1] + self.inputs.shape[1])
        return linear + self.lags * self.of_terms.shape[1] + 1

    def thinned(self) -> "Windows":
        """Return enough of the windows for a fit, evenly spread."""
        count = min(len(self), _MOST_FITTED)
        return replace(
            self, ends=self.ends[np.linspace(0, len(self) - 1, count).round().astype(int)]
        )

    def regressors(self) -> Array:
        """Return rows of measurements, newest first, commands, oldest first, any columns, and 1."""
        lags = range(self.history)
        measurements = [self.states[self.ends - lag] for lag in lags]
        commands = [self.inputs[self.ends - lag] for lag in reversed(lags)]
        columns = [self.of_terms[self.ends - lag] for lag in range(self.lags)]
        return np.hstack([*measurements, *commands, *columns, np.ones((len(self), 1))])

    def targets(self) -> Array:
        """Return the measurement that followed each window."""
        return self.next_states[self.ends]

    def errors(self, theta: Array) -> Array:
        """Return by how much each window's next measurement differs from a model's prediction."""
        parts = (self[k : k + _MOST_FITTED] for k in range(0, max(len(self), 1), _MOST_FITTED))
        return np.vstack([part.targets() - part.regressors() @ theta.T for part in parts])


@dataclass(frozen=True, eq=False)
class Fit:
    """A least-squares model. `|whitening·r|` is its standard error at r, for errors of size 1."""

    theta: Array
    whitening: Array


def least_squares(regressors: Array, targets: Array) -> Fit:
    """Return the smallest model that fits best. A direction that never moved gets no weight."""
    size = regressors.shape[1]
    triangle = np.asarray(np.linalg.qr(np.hstack([regressors, targets]), mode="r"))
    left, sizes, right = np.linalg.svd(triangle[:size, :size])
    floor = NEGLIGIBLE * np.sqrt(len(regressors))
    whitening = right / np.maximum(sizes, floor)[:, None]
    seen = sizes > floor
    return Fit((whitening[seen].T @ left[:, seen].T @ triangle[:size, size:]).T, whitening)


def fit(windows: Windows) -> Fit:
    """Return the least-squares model of at least as many windows as it has unknowns."""
    used = windows.thinned()
    return least_squares(used.regressors(), used.targets())


def relative_whitening(fitted: Fit, windows: Windows) -> Array:
    """Return the matrix that gives a regressor's leverage, as a multiple of a large logged one."""
    triangle = np.linalg.qr(fitted.whitening, mode="r")
    leverages = np.linalg.norm(windows.thinned().regressors() @ np.transpose(triangle), axis=1)
    return np.asarray(triangle / np.quantile(leverages, _USUAL_LEVERAGE))


def require_windows(windows: Windows, needed: int) -> None:
    """Refuse a log that is too short, or too broken, for its history."""
    steps, history = len(windows.states), windows.history
    if len(windows) >= needed:
        return
    shorter = ", or lower history" if history > 1 else ""
    if steps < needed + history - 1:
        raise NoCertificateError(
            f"The log is too short for a history of {history}: it has {steps} steps, and needs "
            f"{needed + history - 1}. Record a longer log{shorter}.",
            Cause.EXCITATION,
        )
    raise NoCertificateError(
        f"The log is too broken for a history of {history}: only {len(windows)} of its {steps} "
        f"steps end a run of {history} with no gap, and {needed} must. Record a log with fewer "
        f"gaps{shorter}.",
        Cause.EXCITATION,
    )
