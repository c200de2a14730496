"""Whether a log shows that the driver keeps its last command through a silence."""

from dataclasses import replace

import numpy as np

from ...model.problem import Problem
from ...model.transitions import Transitions
from ..checks.fit import Shape, Steps, thinned

_TIMEOUTS = (0.2, 0.5, 1.0, 2.0, 5.0)  # seconds after which a driver might stop instead
_BETTER = 1.02  # by which a timeout must fit better to count against holding


def commands_hold(problem: Problem, heard: Transitions, held: Transitions) -> bool:
    """Say whether the steps in `held` that `heard` lacks fit no better with a timeout to zero."""
    if held.times is None or held.logs is None or len(held) <= len(heard):
        return False
    known = (
        set()
        if heard.times is None or heard.logs is None
        else {*zip(heard.logs, heard.times, strict=True)}
    )
    silent = np.array([step not in known for step in zip(held.logs, held.times, strict=True)])
    silent[1:] &= (held.inputs[1:] == held.inputs[:-1]).all(axis=1)
    count = np.arange(len(held))
    silence = (count - np.maximum.accumulate(np.where(silent, 0, count))) * problem.sample_time
    steps = Steps.of(problem, held)
    shape = Shape(1 + steps.reach(1), range(1 + steps.reach(3)))
    which = thinned(steps.seen_by(shape))
    holding, zero = steps.spread(shape, which), -steps.input_middle / steps.input_unit
    for timeout in _TIMEOUTS:
        stopped = np.where((silence >= timeout)[:, None], zero, steps.inputs)
        if not (_BETTER * replace(steps, inputs=stopped).spread(shape, which) > holding).all():
            return False
    return True
