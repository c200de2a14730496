"""What a nonlinear tube's guard knows in a sample: z, and the last step's error."""

import numpy as np

from ....arrays import Array
from ...base.filter import BoundViolation
from ..bias import BiasMonitor
from ..constraints import Loop
from ..history_buffer import HistoryBuffer
from .reach import Reachability


class NonlinearHistory(HistoryBuffer):
    """Carries z as a linear tube does, and tests each step against the nonlinear model.

    `missed` is the last step's error, scaled. That step `is_expected` if it was tested, and kept
    every bound. The plan in `xi` is not used.
    """

    def __init__(self, loop: Loop, reachability: Reachability) -> None:
        model = loop.model
        self._bias = None if model.bias is None else BiasMonitor(model.error, model.bias)
        super().__init__(loop)
        self._reachability = reachability
        self.missed: Array = np.zeros(len(model.error))
        self.is_expected = False

    @property
    def z(self) -> Array:
        """The present z."""
        return self.xi[: self._loop.known - 1]

    def forget(self) -> None:
        super().forget()
        if self._bias is not None:
            self._bias.reset()

    def see(self, state: Array) -> BoundViolation | None:
        self.missed, self.is_expected = 0.0 * self._scale, False
        violation = super().see(state)
        known = self.missed if self.is_expected else np.nan_to_num(self.missed)
        lasting = None if self._bias is None else self._bias.exceeded(known)
        self.is_expected &= self.error_ratio <= 1 and lasting is None
        if violation is not None or lasting is None:
            return violation
        name = self._loop.model.scaling.problem.states[lasting]
        return BoundViolation(
            f"{name} kept leaving its prediction on one side, beyond the bias bound"
        )

    def _step_errors(self, before: Array, after: Array) -> tuple[Array, Array]:
        predicted, bound = self._reachability.predict(self._loop.present @ before[: self._size])
        # Where a term is undefined, the machine is outside its limits and the model says nothing.
        self.missed = after[: len(bound)] - predicted
        is_known = np.isfinite(self.missed + bound)
        self.is_expected = bool(is_known.all())
        shares = self.missed / bound
        return shares if self.is_expected else np.where(is_known, shares, 0.0), bound

    def _predicted(self, xi: Array) -> Array:
        predicted = super()._predicted(xi)
        measurement = self._reachability.predict(self._loop.present @ xi)[0]
        if np.isfinite(measurement).all():
            predicted[: len(measurement)] = measurement
        return predicted
