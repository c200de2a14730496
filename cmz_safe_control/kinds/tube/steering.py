"""Where a tube's guard steers by itself: to a set-point, and inwards when it has no guarantee."""

import numpy as np

from ...arrays import Array, Indices
from .planner import Planner
from .program import MARGIN, Cost, Program

_TRACKING_CALM = 1e-4
# A horizon spans about fourteen of the loop's time constants, and the lasting error is averaged
# over about two, so that correcting for it cannot shake the loop.
_AVERAGES_IN_A_HORIZON = 8
_QUICKEST_AVERAGE = 0.2
# A plan must settle a whole tube from a limit, but the machine may wait nearer to it for as long as
# such a plan exists. Beyond this share of the tube, ordinary errors would keep pushing it back.
_STRETCH = 0.5
_NO_STRETCH = 1e-3  # of a half-width

_RETREAT_CALM = 1e-2
_INWARDS = 0.8  # of the way from the operating point to the present state
_TUBE_SHARES = (1.0, 0.7, 0.4, 0.0)  # how much of the tube a retreat still allows for
_OVERSHOOTS = (0.02, 0.08, 0.4)  # and then by how much of a half-width it may pass a limit


class SetPoints:
    """The QP for a set-point, with its aim corrected by the model's lasting error."""

    def __init__(self, planner: Planner, bounds: Array) -> None:
        self._planner, self._bounds = planner, bounds
        loop, n = planner.loop, planner.loop.model.layout.measured
        self._steady = loop.steady[:n]
        self._offset = loop.settled(loop.error_entry)[:n] * loop.model.error
        self._rate = min(_AVERAGES_IN_A_HORIZON / planner.rows.horizon, _QUICKEST_AVERAGE)
        self._lasting = np.zeros(n)
        self._programs: dict[bytes, Program] = {}
        self._steady_rows = planner.rows.step[planner.working] < 0
        self._most_stretch = _STRETCH * planner.rows.tubes[:n]
        self._stretch = np.zeros(n)
        self._to_command: Array = np.zeros((0, 0))
        self._stretched = b""

    def reset(self) -> None:
        """Forget the lasting error, and any stretch."""
        self._lasting[:] = self._stretch[:] = 0.0

    def learn(self, errors: Array) -> None:
        """Take a step's errors, as shares of their bounds."""
        self._lasting += self._rate * (errors.clip(-1.0, 1.0) - self._lasting)

    def program(self, which: Indices) -> Program:
        """Return the QP whose target is the steady value of these states."""
        key = which.tobytes()
        if key not in self._programs:
            if len(self._programs) > 1:
                del self._programs[next(iter(self._programs))]
            cost = Cost(self._steady[which], _TRACKING_CALM)
            self._programs[key] = self._planner.program(cost, self._bounds)
        return self._programs[key]

    def target(self, which: Indices, aim: Array) -> Array:
        """Return the model's steady values at which the machine would settle on a scaled aim."""
        return aim - self._offset[which] @ self._lasting

    def shortfall(self, which: Indices, target: Array, xi: Array) -> float:
        """Return how far from its target the machine settles, under a plan and the stretch."""
        return float(np.abs(self._steady[which] @ xi + self._stretch[which] - target).max())

    def stretch(self, which: Indices, target: Array, xi: Array, multipliers: Array) -> Array | None:
        """Return what to add to a plan's command, to wait nearer to a target that it stops before.

        The addition grows slowly, and only while the QP's steady rows are what holds it back.
        """
        if not (multipliers[self._steady_rows].any() or self._stretch.any()):
            return None
        if which.tobytes() != self._stretched:
            self._stretched, self._stretch[:] = which.tobytes(), 0.0
            self._to_command = np.linalg.pinv(self._steady[which, self._planner.loop.constant])
        most = self._most_stretch[which]
        wanted = (target - self._steady[which] @ xi).clip(-most, most)
        grown = self._stretch[which] + self._rate * (wanted - self._stretch[which])
        self._stretch[which] = grown.clip(np.minimum(wanted, 0), np.maximum(wanted, 0))
        if np.abs(self._stretch).max() < _NO_STRETCH and not multipliers[self._steady_rows].any():
            self._stretch[:] = 0.0
        return self._to_command @ self._stretch[which]

    def ease_off(self) -> None:
        """Take the news that the stretched command was not safe."""
        self._stretch /= 2


class Retreat:
    """Steers inwards, with as much of the tube as still fits. It proves nothing."""

    def __init__(self, planner: Planner) -> None:
        self._loop = loop = planner.loop
        self._steady = steady = loop.steady[: loop.model.layout.measured]
        self.program = planner.program(Cost(steady, _RETREAT_CALM))
        kept = planner.rows.kept[planner.working]
        rooms = [1 - share * (1 - kept) for share in _TUBE_SHARES] + [
            1 + over for over in _OVERSHOOTS
        ]
        self._rungs = [room / kept - MARGIN for room in rooms]
        self._rung = 0
        self._aim: Array | None = None
        on_one, on_constant = steady[:, loop.known - 1], steady[:, loop.constant]
        self._homing = np.linalg.lstsq(on_constant, -on_one, rcond=None)[0]

    def target(self, xi: Array) -> Array:
        """Return the steady state to head for."""
        return _INWARDS * xi[: len(self._steady)]

    def plan(self, xi: Array) -> Array:
        """Return the plan on the strictest rung that has one, or else the backup law, homing."""
        loop, found, aim = self._loop, None, self.target(xi)
        if self._aim is not None:  # an aim that followed the state outwards would resist no push
            aim = np.where(np.abs(aim) < np.abs(self._aim), aim, self._aim)
        self._aim = aim
        first = max(self._rung - 1, 0)  # one rung up in a sample keeps the worst case short
        for rung in range(first, len(self._rungs)):
            self._rung = rung
            self.program.set_bounds(self._rungs[rung])
            found = self.program.solve(xi, aim)
            if found is not None:
                break
        self.program.set_bounds(self._rungs[0])
        if found is not None and np.isfinite(found.plan).all():
            return found.plan
        command = loop.backup.gain @ xi[: loop.known - 1] + self._homing
        return np.r_[command, self._homing, np.zeros(loop.size - loop.constant.stop)]

    def reset(self) -> None:
        """Start the next retreat afresh, on the strictest rung."""
        self._rung, self._aim = 0, None
