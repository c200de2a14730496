"""The bounds from which identification starts, before any step has cut the set."""

import numpy as np

from ..arrays import Array
from ..errors import Cause, NoCertificateError
from ..sets.zonotope import Zonotope
from .excitation import require_excitation
from .model_set import total_noise
from .scaling import Scaling, largest_size
from .widening import LeastSquares, ReadingErrors


def first_box(
    scaling: Scaling,
    noise: Zonotope,
    regressors: Array,
    targets: Array,
    errors: ReadingErrors | None,
    slack: float,
) -> tuple[Array, Array]:
    """Return the centre and radius of a finite box around every model that can fit (outer)."""
    problem = scaling.problem
    size = 1 + largest_size(regressors, targets)
    # Twice the noise, so that this box never decides anything that the slabs would not.
    reach = 2 * np.abs(noise.generators).sum(axis=1) + 100 * slack * size
    if problem.prior is None:
        require_excitation(problem, regressors)
        return LeastSquares.of(scaling, regressors, errors).box(targets - noise.center, reach)
    centre, radius = scaling.prior_box()
    radius += slack * (1 + np.abs(centre))
    if problem.learn_trim:
        if not len(regressors):
            raise NoCertificateError(
                "Too little excitation: the trim cannot be learned without data. Record a log.",
                Cause.EXCITATION,
            )
        known = (np.abs(centre) + radius)[:, :-1] @ np.abs(regressors[0, :-1])
        radius[:, -1] = known + np.abs(targets[0] - noise.center) + reach
        if errors is not None:
            radius[:, -1] += 2 * errors.widening(np.abs(centre) + radius)[0]
    return centre, radius


def first_error_spread(
    scaling: Scaling,
    disturbance: Zonotope,
    regressors: Array,
    targets: Array,
    errors: ReadingErrors | None,
    slack: float,
) -> Array:
    """Bound `|A e|` for the true A, from the prior or else from least squares (outer).

    Least squares misses each entry of A by at most the noise, which includes this very bound,
    times a factor from the data. Solving that inequality for the bound needs the factor below 1.
    """
    n = scaling.shape[0]
    error = scaling.problem.estimation_error / scaling.state_scale
    noise = total_noise(scaling, disturbance, np.zeros(n))
    centre, radius = first_box(scaling, noise, regressors, targets, errors, slack)
    spread = (np.abs(centre) + radius)[:, :n] @ error
    if scaling.problem.prior is not None:
        return spread
    feedback = LeastSquares.of(scaling, regressors, errors).sensitivity[:n] * error
    if feedback.sum() >= 0.95:
        raise NoCertificateError(
            f"Too little excitation: {scaling.problem.states[int(feedback.argmax())]} moved too "
            "little to stand out from its estimation error. Record a log with larger changes of "
            f"{' and '.join(scaling.problem.inputs)}, or give a prior.",
            Cause.EXCITATION,
        )
    return spread / (1 - feedback.sum())
