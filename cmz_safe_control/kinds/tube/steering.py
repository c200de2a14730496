"""Where a tube's guard steers by itself: to a set-point, and inwards when it has no guarantee."""

import numpy as np

from ...arrays import Array, Indices
from .planner import Planner
from .program import MARGIN, Cost, Program

_TRACKING_EFFORT = 1e-4
# A horizon spans about fourteen of the loop's time constants, and the model's bias is averaged
# over about two, so that correcting for it cannot destabilise the loop.
_AVERAGES_IN_A_HORIZON = 8
_QUICKEST_AVERAGE = 0.2
# A plan must settle a whole tube from a limit, but the machine may wait nearer to it for as long as
# such a plan exists. Beyond this share of the tube, ordinary errors would keep pushing it back.
_OFFSET_SHARE = 0.5
_LEAST_OFFSET = 1e-3  # of a half-width

_RETREAT_EFFORT = 1e-2
_INWARDS = 0.8  # of the way from the operating point to the present state
_TUBE_SHARES = (1.0, 0.7, 0.4, 0.0)  # how much of the tube a retreat still allows for
_OVERSHOOTS = (0.02, 0.08, 0.4)  # and then by how much of a half-width it may exceed a limit
_ANY_DEPTH = 10.0  # half-widths


def inward_aim(measurement: Array, last: Array | None) -> Array:
    """Return where a retreat heads. An aim that followed the state outwards would never resist."""
    aim = _INWARDS * measurement
    return aim if last is None else np.where(np.abs(aim) < np.abs(last), aim, last)


class SetPoints:
    """The QP for a set-point, with its aim corrected by the model's bias."""

    def __init__(self, planner: Planner, bounds: Array) -> None:
        self._planner, self._bounds = planner, bounds
        loop, n = planner.loop, planner.loop.model.layout.measured
        self._steady = loop.steady[:n]
        self._bias_gain = loop.settled(loop.error_entry)[:n] * loop.model.error
        self._rate = min(_AVERAGES_IN_A_HORIZON / planner.constraints.horizon, _QUICKEST_AVERAGE)
        self._bias = np.zeros(n)
        self._programs: dict[bytes, Program] = {}
        self._is_steady = planner.constraints.step[planner.working] < 0
        self._most_offset = _OFFSET_SHARE * planner.constraints.tubes[:n]
        self._offset = np.zeros(n)
        self._to_command: Array = np.zeros((0, 0))
        self._offset_states = b""

    def reset(self) -> None:
        """Forget the bias, and any offset."""
        self._bias[:] = self._offset[:] = 0.0

    def learn(self, errors: Array) -> None:
        """Take a step's errors, as shares of their bounds."""
        self._bias += self._rate * (errors.clip(-1.0, 1.0) - self._bias)

    def program(self, which: Indices) -> Program:
        """Return the QP whose target is the steady value of these states."""
        key = which.tobytes()
        if key not in self._programs:
            if len(self._programs) > 1:
                del self._programs[next(iter(self._programs))]
            cost = Cost(self._steady[which], _TRACKING_EFFORT)
            self._programs[key] = self._planner.program(cost, self._bounds)
        return self._programs[key]

    def target(self, which: Indices, aim: Array) -> Array:
        """Return the model's steady values at which the machine would settle on a scaled aim."""
        return aim - self._bias_gain[which] @ self._bias

    def shortfall(self, which: Indices, target: Array, xi: Array) -> float:
        """Return how far from its target the machine settles, under a plan and the offset."""
        return float(np.abs(self._steady[which] @ xi + self._offset[which] - target).max())

    def offset(self, which: Indices, target: Array, xi: Array, multipliers: Array) -> Array | None:
        """Return what to add to a plan's command, to wait nearer to a target that it stops before.

        The addition grows slowly, and only while the QP's steady-state constraints bind.
        """
        if not (multipliers[self._is_steady].any() or self._offset.any()):
            return None
        if which.tobytes() != self._offset_states:
            self._offset_states, self._offset[:] = which.tobytes(), 0.0
            self._to_command = np.linalg.pinv(self._steady[which, self._planner.loop.constant])
        most = self._most_offset[which]
        wanted = (target - self._steady[which] @ xi).clip(-most, most)
        grown = self._offset[which] + self._rate * (wanted - self._offset[which])
        self._offset[which] = grown.clip(np.minimum(wanted, 0), np.maximum(wanted, 0))
        if np.abs(self._offset).max() < _LEAST_OFFSET and not multipliers[self._is_steady].any():
            self._offset[:] = 0.0
        return self._to_command @ self._offset[which]

    def halve_offset(self) -> None:
        """Halve the offset, after a command with it was not safe."""
        self._offset /= 2


class Retreat:
    """Steers inwards, with as much of the tube as still fits. It proves nothing."""

    def __init__(self, planner: Planner) -> None:
        self._loop = loop = planner.loop
        self._steady = steady = loop.steady[: loop.model.layout.measured]
        self.program = planner.program(Cost(steady, _RETREAT_EFFORT))
        kept = planner.constraints.kept[planner.working]
        inside = [1 - share * (1 - kept) for share in _TUBE_SHARES]
        outside = [1 + over for over in _OVERSHOOTS]
        self._levels = [room / kept - MARGIN for room in inside + outside]
        self._relaxations = [(share, 0.0) for share in _TUBE_SHARES]
        # From deep inside a zone, all that counts is to come to rest outside it.
        self._relaxations += [(0.0, over) for over in (*_OVERSHOOTS[:-1], _ANY_DEPTH)]
        self._level = 0
        self._aim: Array | None = None
        on_one, on_constant = steady[:, loop.known - 1], steady[:, loop.constant]
        self._centring = np.linalg.lstsq(on_constant, -on_one, rcond=None)[0]

    def target(self, xi: Array) -> Array:
        """Return the steady state to head for."""
        return inward_aim(xi[: len(self._steady)], None)

    def plan(self, xi: Array) -> Array:
        """Return the plan of the least relaxation that has one, or else the backup law alone."""
        loop, found = self._loop, None
        self._aim = aim = inward_aim(xi[: len(self._steady)], self._aim)
        first = max(self._level - 1, 0)  # one level stricter in a sample keeps the worst case short
        for level in range(first, len(self._levels)):
            self._level = level
            self.program.relax(self._levels[level], *self._relaxations[level])
            found = self.program.solve(xi, aim)
            if found is not None:
                break
        self.program.relax(self._levels[0])
        if found is not None and np.isfinite(found.plan).all():
            return found.plan
        command = loop.backup.gain @ xi[: loop.known - 1] + self._centring
        return np.r_[command, self._centring, np.zeros(loop.size - loop.constant.stop)]

    def reset(self) -> None:
        """Start the next retreat afresh, with no relaxation."""
        self._level, self._aim = 0, None
