"""What a user asks of the learner, and what they hear back."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import capacity
from ..errors import InputError
from ..kinds.base.certificate import AnyCertificate
from ..model.problem import Problem
from ..model.transitions import Transitions

METHODS = ("exact", "direct")
SOURCES = ("loop", "log", "stored")
MAX_LOOP_SAMPLES = 100_000


@dataclass(frozen=True, eq=False)
class LearnerSettings:
    """The learner's parameters of the same names. `log` holds the logs' transitions."""

    method: str = "exact"
    contraction: float = 0.0
    offline_samples: int = 100
    log: Transitions | None = None
    autostart: bool = False
    solve_timeout: float = 120.0
    publish_period: float = 0.25


@dataclass(frozen=True, eq=False)
class Goal:
    """A request to learn. LearnSafeGain.action describes the fields; zero or empty is default."""

    adapt: bool = False
    method: str = ""
    contraction: float = 0.0
    source: str = ""
    samples: int = 0
    data: Transitions | None = None
    timeout: float = 0.0

    def __post_init__(self) -> None:
        if self.method not in ("", *METHODS):
            raise InputError(f"method must be exact or direct, not {self.method!r:.60}")
        if self.source not in ("", *SOURCES):
            raise InputError(f"source must be loop, log or stored, not {self.source!r:.60}")
        if not 0 <= self.contraction < 1:
            raise InputError("contraction must be between 0 and 1, or 0 to leave it open")
        if not 0 <= self.timeout < math.inf:
            raise InputError("timeout must be a number of seconds, or 0 for the default")
        if not 0 <= self.samples <= MAX_LOOP_SAMPLES:
            raise InputError(f"samples must be at most {MAX_LOOP_SAMPLES}")
        if self.data is not None and (self.source or self.samples):
            raise InputError("a goal that carries data takes neither source nor samples")
        if self.samples and self.source not in ("", "loop"):
            raise InputError("samples counts transitions from the loop; leave it out or the source")
        if self.source == "stored" and (self.method or self.contraction):
            raise InputError("the stored model set keeps its method and contraction; give neither")


def transitions_from_rows(
    problem: Problem, states: ArrayLike, inputs: ArrayLike, next_states: ArrayLike
) -> Transitions | None:
    """Return the transitions that a goal carries as flat lists, or None if it carries none."""
    n, m = len(problem.states), len(problem.inputs)
    flat = [np.asarray(values, dtype=np.float64) for values in (states, inputs, next_states)]
    sizes = [values.size for values in flat]
    if not any(sizes):
        return None
    count = sizes[0] // n
    if sizes != [count * n, count * m, count * n]:
        raise InputError(
            f"states, inputs and next_states must hold {n}, {m} and {n} numbers for each "
            f"transition, but they hold {sizes[0]}, {sizes[1]} and {sizes[2]} in all"
        )
    if count > capacity.MAX_LOG_ROWS:
        raise InputError(f"a goal may carry at most {capacity.MAX_LOG_ROWS} transitions")
    before, acted, after = (values.reshape(count, -1) for values in flat)
    return Transitions.from_steps(before, acted, after, "the goal's transition")


@dataclass(frozen=True, eq=False)
class GoalResult:
    """How a goal ended. `cause` is empty on success; `certificate` is the one that stands."""

    cause: str
    message: str
    certificate: AnyCertificate | None
    samples: int


@dataclass(frozen=True)
class Progress:
    """What the learner is doing: idle, collecting, solving, adapting or halted."""

    phase: str
    samples: int
    model_set_width: float
    model_set_constraints: int
    contraction: float
    message: str
