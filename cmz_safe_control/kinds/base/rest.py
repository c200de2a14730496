"""The command under which a model's machine rests. It is an estimate, and proves nothing."""

import numpy as np

from ...arrays import Array
from ...model.scaling import Scaling
from ...model.usable_steps import Mask
from .certificate import AnyCertificate

FAR = 0.25  # of an input's range


def resting_commands(scaling: Scaling, drift: Array) -> Array:
    """Return the matrix from `[state; 1]` to the command of the nearest rest, in the user's units.

    `drift` turns the scaled `[state; input; 1]` of a machine at rest into its next change.
    """
    n = len(drift)
    anchor = -np.linalg.lstsq(drift[:, :-1], drift[:, -1], rcond=None)[0]
    directions = np.linalg.svd(drift[:, :-1])[2][n:].T
    gain = directions[n:] @ np.linalg.pinv(directions[:n])
    slope = gain * scaling.input_scale[:, None] / scaling.state_scale
    state = scaling.problem.operating_state + anchor[:n] * scaling.state_scale
    return np.c_[slope, scaling.input_origin + anchor[n:] * scaling.input_scale - slope @ state]


def are_positions(certificate: AnyCertificate) -> Mask:
    """Say which inputs seem to tell the machine where to be, as rest elsewhere needs another."""
    problem = certificate.problem
    if problem.input_limits is None:
        return np.zeros(len(problem.inputs), dtype=bool)
    states, inputs = (
        np.ptp(limits.bounding_box(), axis=0)
        for limits in (problem.state_limits, problem.input_limits)
    )
    return np.asarray(np.abs(certificate.resting_commands()[:, :-1]) @ states > FAR * inputs)
