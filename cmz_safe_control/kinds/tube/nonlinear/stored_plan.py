"""The plan that a guard is following. While it holds, the machine is inside its checked boxes."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from .history import NonlinearHistory
from .planner import Checked


class StoredPlan(NamedTuple):
    """A plan's check, its `values` by now, and the samples since that check.

    It `holds` if it was safe, and every error since was within what its check allowed. It is kept
    only while the commands that go out are its own.
    """

    checked: Checked
    values: Array
    age: int
    holds: bool

    @classmethod
    def of(cls, checked: Checked, is_z_known: bool) -> "StoredPlan":
        """Return a plan that was `checked` in this sample. It can hold only if `is_z_known`."""
        return cls(checked, checked.reach.plan.values, 0, checked.is_safe and is_z_known)

    def advanced(self, history: NonlinearHistory, estimated_error: Array | None) -> "StoredPlan":
        """Return the plan one sample later.

        Args:
            history: It has seen the new measurement.
            estimated_error: The scaled ē, if it is an estimate. The plan then holds only if the
                error was within ē times the leverage that its check foresaw.
        """
        reach, holds = self.checked.reach, self.holds and history.is_expected
        if holds and estimated_error is not None:
            allowed = estimated_error * reach.leverages[min(self.age, reach.steps)]
            holds = bool((np.abs(history.missed) <= allowed).all())
        law = reach.plan.law.response
        parts = self.values.reshape(-1, len(law.gain))
        command = law.gain @ history.z + parts[1:].sum(axis=0)
        values = np.concatenate([command, parts[1], (law.decays[:, None] * parts[2:]).ravel()])
        return StoredPlan(self.checked, values, self.age + 1, holds)
