"""How much errors of reading a log widen the set of models that explain it.

If a step was read as `y + e` and `r + d`, the true θ misses it by `w + e - θ d`. So its slab is
wider by `|e| + |θ| |d|`, where any set that holds the true θ bounds `|θ|`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ..arrays import Array, Indices, as_slice
from ..errors import Cause, NoCertificateError
from .problem import DisturbanceEstimate
from .rounding import Digits, spread_over
from .scaling import Scaling
from .transitions import Transitions

_FEWEST_DIGITS = 10  # that steps from no log are taken to have
_FAR = 10.0  # in half-widths of the limits from zero; nearer, the slack covers ten digits
_SETTLES_WELL = 0.3
_SETTLES = 0.95
_STEPS_AT_ONCE = 10_000


@dataclass(frozen=True)
class ReadingErrors:
    """Bounds on the errors of scaled regressors and next states, one step in each row."""

    regressors: Array
    targets: Array

    @classmethod
    def of(
        cls, scaling: Scaling, transitions: Transitions, ignored: float
    ) -> "ReadingErrors | None":
        """Return the scaled errors of some steps, or None if they need no widening.

        An estimated disturbance was fitted to these very steps with their errors, and proves
        nothing either way, so it gets none.

        Args:
            scaling: The coordinates, and the problem with its disturbance.
            transitions: Steps in the problem's units.
            ignored: A scaled error that counts as none.
        """
        if isinstance(scaling.problem.disturbance, DisturbanceEstimate) or not len(transitions):
            return None
        scales = np.concatenate([scaling.state_scale, scaling.input_scale, scaling.state_scale])
        errors = transitions.errors
        errors = _rounding(transitions, scales) if errors is None else errors
        if errors is None or (errors.max(axis=0) / scales).max() <= ignored:
            return None
        n, size = scaling.shape
        of_regressors = np.zeros((len(errors), size))  # the constant has none
        np.divide(errors[:, :-n], scales[:-n], out=of_regressors[:, : len(scales) - n])
        return cls(of_regressors, errors[:, -n:] / scales[-n:])

    def widening(self, largest: Array) -> Array:
        """Return `|e| + largest·|d|`: how far each scaled target may be off, if `|θ| ≤ largest`."""
        return self.targets + self.regressors @ largest.T


@dataclass(frozen=True)
class LeastSquares:
    """A fit to some `steps`, and how far the true θ can be from it.

    Its miss is at most `|inverse| (noise + |e| + |d| |θ|)`, and θ is the fit plus that miss.
    `settling` solves this for the miss, which needs `|inverse| |d|` to be a contraction.
    """

    steps: Indices
    inverse: Array
    feedback: Array
    errors: ReadingErrors | None

    @classmethod
    def of(
        cls, scaling: Scaling, regressors: Array, errors: ReadingErrors | None
    ) -> "LeastSquares":
        """Fit all steps or, where that bounds nothing, those that were read best.

        Args:
            scaling: It holds the names, for the message.
            regressors: The scaled `[x; u]` of each step.
            errors: Their errors of reading, if they have any.

        Raises:
            NoCertificateError: The errors of reading are too large for any fit to bound θ.
        """
        count, size = regressors.shape
        if errors is None:
            return cls(np.arange(count), _left_inverse(regressors), np.zeros((size, size)), None)
        relative = errors.regressors / np.abs(regressors).mean(axis=0)
        ranked, best = np.argsort(relative.sum(axis=1), kind="stable"), None
        while count >= size and (best is None or best.gain > _SETTLES_WELL):
            steps, count = ranked[:count], count // 2
            if best is not None and np.linalg.cond(regressors[steps]) > 1e6:
                break
            inverse = _left_inverse(regressors[steps])
            fit = cls(steps, inverse, np.abs(inverse) @ errors.regressors[steps], errors)
            best = fit if best is None or fit.gain < best.gain else best
        assert best is not None
        if best.gain >= _SETTLES:
            names = (*scaling.problem.states, *scaling.problem.inputs)
            worst = names[int(np.diag(best.feedback)[: len(names)].argmax())]
            raise NoCertificateError(
                f"Too little excitation: {worst} moved too little to stand out from the log's own "
                "errors of rounding and timing. Log with more digits, with one row for each "
                "sample and each command held for it, or give a prior.",
                Cause.EXCITATION,
            )
        return best

    @property
    def gain(self) -> float:
        """The spectral radius of `feedback`, which is `|inverse| |d|`. It must be under 1."""
        return float(np.abs(np.linalg.eigvals(self.feedback)).max())

    @property
    def settling(self) -> Array:
        """`|(I - feedback)⁻¹|`, by which the errors of reading amplify the miss."""
        return np.abs(np.linalg.inv(np.eye(len(self.feedback)) - self.feedback))

    @property
    def sensitivity(self) -> Array:
        """The most that each column of θ is missed by, for each unit of noise."""
        return self.settling @ np.array([np.abs(row).sum() for row in self.inverse])

    def box(self, targets: Array, reach: Array) -> tuple[Array, Array]:
        """Return the fit to the scaled `targets`, and its largest miss (outer).

        The noise on each state is at most its entry of `reach`.
        """
        centre = (self.inverse @ targets[as_slice(self.steps)]).T
        radius = np.outer(reach, self.sensitivity)
        if self.errors is not None:
            misses = np.abs(self.inverse) @ self.errors.widening(np.abs(centre))[self.steps]
            # Twice, as with the noise, so that this box decides nothing that the slabs would not.
            radius += 2 * (self.settling @ misses).T
        return centre, radius


def _left_inverse(regressors: Array) -> Array:
    """Return the pseudo-inverse. A QR in place takes a quarter of the memory of `pinv`."""
    copy = np.array(regressors, order="F")
    basis, triangle = qr(copy, overwrite_a=True, mode="economic", check_finite=False)
    undoing = np.linalg.pinv(triangle).T
    for part in np.array_split(basis, 1 + len(basis) // _STEPS_AT_ONCE):
        part[:] = part @ undoing
    return basis.T


def _rounding(transitions: Transitions, scales: Array) -> Array | None:
    """Bound the rounding of steps from no log, which matters only far from zero."""
    table = np.concatenate([transitions.states, transitions.inputs, transitions.next_states], 1)
    is_far = np.abs(table) > _FAR * scales
    if not is_far.any():
        return None
    errors = np.zeros_like(table)
    for index in np.flatnonzero(is_far.any(axis=0)):
        column = table[:, index]
        digits = Digits.of(map(repr, column[spread_over(len(column))].tolist())).significant
        errors[:, index] = Digits(300, max(digits, _FEWEST_DIGITS)).rounding(column)
    return errors
