"""What a tube states: its model and backup law, and the evidence for its error bound."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...model.problem import Problem
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from ..base.certificate import AnyCertificate
from .constraints import Backup, Loop, PlanConstraints, plan_constraints
from .model import TubeModel
from .zones import ZoneConstraints, zone_constraints


@dataclass(frozen=True, eq=False)
class ModelBox:
    """For a stated bound: a box around every scaled θ that fits the prior and the log (outer)."""

    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """For an estimated bound: each state's `largest` scaled error in the log, and its test.

    Of the `held_back` hold-out steps, `passed` exceeded a bound from the steps before them. These
    two fields are named after the file's keys.
    """

    largest: Array
    held_back: int
    passed: int


@dataclass(frozen=True, eq=False)
class Coverage:
    """The scaled range, and the largest change in a sample, of each state and then each input."""

    lower: Array
    upper: Array
    changes: Array

    @classmethod
    def of(cls, scaling: Scaling, transitions: Transitions) -> "Coverage":
        """Return what some steps cover. With no steps, that is the middle alone."""
        regressors, targets = scaling.data(transitions)
        values, n = regressors[:, :-1], targets.shape[1]
        if not len(values):
            return cls(*np.zeros((3, values.shape[1])))
        command_changes = np.diff(values[:, n:], axis=0)[transitions.follows()[1:]]
        changes = (
            np.abs(targets - values[:, :n]).max(axis=0),
            np.abs(command_changes).max(axis=0, initial=0),
        )
        return cls(values.min(axis=0), values.max(axis=0), np.concatenate(changes))

    def union(self, other: "Coverage") -> "Coverage":
        """Return what two logs cover together."""
        return Coverage(
            np.minimum(self.lower, other.lower),
            np.maximum(self.upper, other.upper),
            np.maximum(self.changes, other.changes),
        )


@dataclass(frozen=True, eq=False)
class TubeGuarantee(AnyCertificate):
    """The guarantee that a safe plan keeps every limit for ever, while errors are in `model.error`.

    `evidence` is what that bound rests on: a box of models, which makes it a proof, or an estimate.
    The fields are scaled as `model.scaling` says.
    """

    model: TubeModel
    backup: Backup
    horizon: int
    evidence: ModelBox | Estimate
    coverage: Coverage
    samples: int

    @property
    def problem(self) -> Problem:
        return self.model.scaling.problem

    @property
    def history(self) -> int:
        """How many samples the model looks back."""
        return self.model.history

    @cached_property
    def loop(self) -> Loop:
        """The model under its backup law."""
        return Loop(self.model, self.backup)

    @cached_property
    def constraints(self) -> PlanConstraints:
        """The constraints on a safe plan. They are rebuilt here, and never read from a file."""
        return plan_constraints(self.loop, self.horizon)

    @cached_property
    def zones(self) -> ZoneConstraints | None:
        """The further constraints of any keep-out zones, which are rebuilt too."""
        if not self.problem.keep_out:
            return None
        return zone_constraints(self.loop, self.constraints.horizon)
