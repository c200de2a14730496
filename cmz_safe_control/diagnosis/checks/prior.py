"""A discrete prior whose matrices were meant in continuous time."""

import numpy as np
from scipy.linalg import expm

from ...model.problem import Problem
from ...model.transitions import Transitions

_FAR_BETTER = 0.3  # of the error


def looks_continuous(problem: Problem, transitions: Transitions) -> str:
    """Return the likely cause, if the prior's centre fits the log far better as a derivative."""
    prior = problem.prior
    if prior is None or problem.is_continuous:
        return ""
    n, size = prior.shape
    half_widths = np.ptp(problem.state_limits.bounding_box(), axis=0)
    origin = np.r_[problem.operating_state, problem.operating_input]
    before = np.c_[transitions.states, transitions.inputs] - origin
    after = transitions.next_states - problem.operating_state
    with np.errstate(all="ignore"):
        sampled = expm(problem.sample_time * np.pad(prior.center, ((0, size - n), (0, 0))))[:n]
        own, other = (
            np.abs((after - before @ model.T) / half_widths).mean()
            for model in (prior.center, sampled)
        )
    if not other < _FAR_BETTER * own:
        return ""
    return (
        "The likely cause: prior.A and prior.B look like those of continuous time, but are read as "
        "one sample's. If so, add `time: continuous` to the prior."
    )
