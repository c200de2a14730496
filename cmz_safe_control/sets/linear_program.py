"""One live HiGHS model, so that the simplex restarts warm when only a cost or a row changes."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..cancellation import spend
from ..errors import SolverError

FEASIBILITY = 1e-9
_SECONDS = 60.0
_REMEDIES = (None, ("simplex_strategy", 4), ("presolve", "on"), ("solver", "ipm"))
_WORK, _WORK_FOR_EACH_ENTRY = 200, 0.15
_Status = highspy.HighsModelStatus


@dataclass(frozen=True)
class Optimum:
    """The solver's word, which proves nothing by itself.

    `value` is -inf when the set is empty and +inf when it is unbounded; the arrays are then empty.
    `multipliers` has one entry for each row, positive where the row's upper side holds it back.
    """

    value: float
    point: Array
    multipliers: Array


class LinearProgram:
    """Maximise `c·x` subject to `lower ≤ x ≤ upper` and the two-sided rows added so far."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", FEASIBILITY)
        self._highs.setOptionValue("dual_feasibility_tolerance", FEASIBILITY)
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        self._entries = 0
        self._columns = np.arange(len(lower), dtype=np.int32)
        self._highs.addVars(len(lower), lower.astype(np.float64), upper.astype(np.float64))

    def add_rows(self, rows: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        """Add `lower ≤ rows·x ≤ upper`, with `rows` a dense or a sparse matrix."""
        count, size = rows.shape
        if not count:
            return
        if isinstance(rows, np.ndarray):
            starts = np.arange(0, count * size, size, dtype=np.int32)
            columns, values = np.tile(self._columns, count), rows.ravel()
        else:
            packed = rows.tocsr()
            starts, columns, values = packed.indptr[:-1], packed.indices, packed.data
        _require_finite(values)
        self._entries += len(values)
        sides = np.empty((2, count))
        sides[0], sides[1] = lower, upper
        status = self._highs.addRows(
            count, sides[0], sides[1], len(values), starts, columns, values
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("the solver refused a constraint; check for extreme numbers")

    def maximise(self, cost: Array) -> Optimum:
        """Solve from the last basis, and in other ways from scratch if that fails."""
        spend(_WORK + _WORK_FOR_EACH_ENTRY * self._entries)
        _require_finite(cost)
        highs = self._highs
        highs.changeColsCost(len(cost), self._columns, -cost.astype(np.float64))
        for remedy in _REMEDIES:
            if remedy:
                highs.clearSolver()
                highs.setOptionValue(*remedy)
            highs.setOptionValue("time_limit", highs.getRunTime() + _SECONDS)
            highs.run()
            status = highs.getModelStatus()
            if status == _Status.kOptimal:
                solution = highs.getSolution()
                point = np.array(solution.col_value)
                return Optimum(float(cost @ point), point, -np.array(solution.row_dual))
            if status in (_Status.kInfeasible, _Status.kUnbounded):
                value = np.inf if status == _Status.kUnbounded else -np.inf
                return Optimum(value, np.zeros(0), np.zeros(0))
            if status == _Status.kTimeLimit:
                break
        raise SolverError(
            f"the solver failed ({highs.modelStatusToString(status)}); "
            "check the problem and the log for extreme numbers"
        )


def _require_finite(values: Array) -> None:
    """HiGHS may never return from a NaN."""
    if not np.isfinite(values).all():
        raise SolverError("a number is not finite; check the problem and the log for extreme ones")
