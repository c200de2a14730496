"""A discrete prior whose matrices were meant in continuous time."""

import numpy as np
from scipy.linalg import expm

from ...model.prior import CONTINUOUS
from ...model.problem import Problem
from ...model.transitions import Transitions

_FAR_BETTER = 0.3  # of the error


def looks_continuous(problem: Problem, transitions: Transitions) -> str:
    """Return the likely cause, if the prior's centre is more plausible as a derivative."""
    prior, equations = problem.prior, problem.equations
    if prior is None or (equations is not None and equations.time == CONTINUOUS):
        return ""
    n, size = prior.shape
    with np.errstate(all="ignore"):
        sampled = expm(problem.sample_time * np.pad(prior.center, ((0, size - n), (0, 0))))[:n]
        if len(transitions):
            half_widths = np.ptp(problem.state_limits.bounding_box(), axis=0)
            before = np.c_[transitions.states, transitions.inputs]
            before = before - np.r_[problem.operating_state, problem.operating_input]
            after = transitions.next_states - problem.operating_state
            own, other = (
                np.abs((after - before @ model.T) / half_widths).mean()
                for model in (prior.center, sampled)
            )
            is_likely = other < _FAR_BETTER * own
        else:  # over a short sample, a state mostly stays what it was
            is_likely = (np.diag(prior.center) <= 0).all()
    if not is_likely:
        return ""
    return (
        "The likely cause: prior.A and prior.B look like those of continuous time, but are read as "
        "one sample's. If so, add `time: continuous` to the prior."
    )
