"""Compiling the loops, or loading them from disk, before anything has to be on time."""

from functools import cache

import numpy as np

from .... import progress
from ....model.problem import DisturbanceEstimate, Problem
from ..constraints import Backup
from ..model import TubeModel, scaling_of
from . import compiled
from .columns import Columns
from .reach import Plan, Reachability


@cache
def warm_up() -> None:
    """Run each compiled loop once, on the smallest machine."""
    progress.report("loading the compiled rollout (compiling it takes a while, the first time)")
    limits, estimate = (-np.ones(1), np.ones(1)), DisturbanceEstimate()
    scaling = scaling_of(Problem(1.0, ("y",), ("u",), limits, estimate, limits, history=1))  # type: ignore[arg-type]
    columns = Columns(scaling, ("y * y",), np.ones(1), np.zeros((1, 3)))
    theta, rest = np.array([[0.5, 1.0, 0.1, 0.0]]), np.zeros(2)
    model = TubeModel(scaling, 1, theta, np.full(1, 0.01), columns=columns, point=rest)
    reachability = Reachability(model)
    law = reachability.law(model, Backup(np.zeros((1, 1)), np.array([0.5]), 1.0, 0.1))
    assert law is not None
    reach = reachability.follow(np.zeros(1), Plan(law, reachability.resting(law, rest)))
    compiled.sensitivities(reachability.dynamics, law.response, reach.slopes)
    reachability.predict(rest)
