"""The learner's transitions from the running loop, in bounded memory."""

import math
from collections import deque
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from .. import capacity
from ..model.problem import Problem
from ..model.transitions import Transitions
from ..supervisor.steps import Step, Transition, UnbrokenRun
from .jobs import Knowledge, Update

_NEWEST = 5_000
_UPDATE_SAMPLES = 500  # in one job, so that a backlog still yields certificates as it shrinks
_REPORT_PERIOD = 1.0  # seconds between snapshots, which are costly to send between processes


class _Kept(NamedTuple):
    """`sequence` is the controller's number for the step that ends it, and `tick` the store's."""

    transition: Transition
    sequence: int
    tick: int


class SampleStore:
    """Pairs consecutive, timely steps, and keeps the first transitions and the newest.

    The first are kept because they were collected under dither. Leaving the others out only
    enlarges the model set, which is the safe side. Transitions are numbered from 0 as they come.
    """

    def __init__(self, problem: Problem, keep_first: int) -> None:
        self.problem, self.keep_first = problem, keep_first
        self.no_steps = Transitions.empty(len(problem.states), len(problem.inputs))
        self.total = 0
        self.lost_steps = self.skipped = 0
        self._shapes = ((len(problem.states),), (len(problem.inputs),))
        self._run = UnbrokenRun(problem.input_delay)
        self._last: Step | None = None
        self._tick = 0  # counts every step, so that one that gave no transition leaves a gap
        self._first: list[_Kept] = []
        self._newest: deque[_Kept] = deque(maxlen=_NEWEST)

    def clear(self) -> None:
        """Forget every transition, and let the next one start afresh."""
        self.total, self._last = 0, None
        self._first.clear()
        self._newest.clear()
        self._run.cut()

    def add(self, step: Step) -> None:
        """Take the controller's next step."""
        last, self._last = self._last, step
        self._tick += 1
        missing = -1
        if last is not None and last.session == step.session:
            missing = step.sequence - last.sequence - 1
            self.lost_steps += max(missing, 0)
        if not self._usable(step):
            self._run.cut()
            return
        if missing or not step.follows:
            self._run.cut()
        transition = self._run.transition_to(step.state)
        self._run.extend(step.state, step.input, step.timely)
        if transition is None:
            self.skipped += last is not None
            return
        among_first = self.total == len(self._first) < self.keep_first
        kept = _Kept(transition, step.sequence, self._tick)
        (self._first if among_first else self._newest).append(kept)
        self.total += 1

    def between(self, start: int, stop: int) -> Transitions | None:
        """Return the transitions from `start` up to `stop` that are still kept, if any."""
        oldest = self.total - len(self._newest)
        kept = self._first[start:stop]
        # Counting from the newest end keeps the usual request, for the last few, cheap.
        skip = self.total - min(stop, self.total)
        count = max(self.total - max(start, oldest), skip)
        kept += reversed(list(islice(reversed(self._newest), skip, count)))
        if not kept:
            return None
        transitions, sequences, ticks = zip(*kept, strict=True)
        states, inputs, next_states = zip(*transitions, strict=True)
        steps = Transitions.from_steps(states, inputs, next_states, "step", sequences)
        return replace(steps, ticks=np.array(ticks))

    def _usable(self, step: Step) -> bool:
        return (step.state.shape, step.input.shape) == self._shapes and bool(
            np.abs(np.concatenate([step.state, step.input])).max() < capacity.MAX_MAGNITUDE
        )


class Backlog:
    """`taken` counts the store's transitions that have been handed out.

    `solver_is_current` says that the solver's process holds the knowledge in force. If not, the
    next update brings it along.
    """

    def __init__(self, samples: SampleStore) -> None:
        self.taken = 0
        self.solver_is_current = False
        self._samples = samples
        self._reported_at = -math.inf

    def next_update(self, knowledge: Knowledge | None, now: float, report: bool) -> Update | None:
        """Return an update with the next transitions that are still kept, if there are any."""
        transitions = None
        while transitions is None and self.taken < self._samples.total:
            start = self.taken
            self.taken = min(start + _UPDATE_SAMPLES, self._samples.total)
            transitions = self._samples.between(start, self.taken)
        if transitions is None:
            return None
        if report := report or now - self._reported_at >= _REPORT_PERIOD:
            self._reported_at = now
        return Update(transitions, None if self.solver_is_current else knowledge, report)
