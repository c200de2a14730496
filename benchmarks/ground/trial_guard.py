"""The baseline for a tube's speed: a rough predictive safety filter, in numpy and DAQP.

It shares no code with the package. It thins its constraints and stops at a fixed horizon, so it
proves nothing.
"""

from dataclasses import dataclass

import daqp
import numpy as np

from cmz_safe_control.arrays import Array

from .machine import PilotedMachine
from .trial_design import best_design

_DECAYS = (1.0, 0.0, 0.5, 0.8)  # a plan adds a constant and three decaying inputs to the backup
_NEAR_THE_BOUND = 0.9  # share of the error bound from which commands must change more slowly
_SMOOTHING = 0.7  # the last command's weight in an intervention
_RELAXATIONS = (1.0, 0.7, 0.4, 0.0, -1.0, -4.0, -20.0)  # shares of the tightening, for a retreat


@dataclass
class TrialAnswer:
    """The command to send, and whether a plan that keeps the limits starts with it."""

    command: Array
    certified: bool


class TrialGuard:
    """Passes a command if some plan that starts with it keeps the tightened limits."""

    def __init__(self, machine: PilotedMachine, states: Array, commands: Array) -> None:
        self._middle, self._half_width = machine.middle, machine.half_width
        self._input_middle = (machine.input_lower + machine.input_upper) / 2
        self._input_half_width = (machine.input_upper - machine.input_lower) / 2
        self._design = best_design(
            self._scaled_state(states),
            self._scaled_command(commands),
            0.995 - machine.error / machine.half_width,
            machine.problem()["disturbance"]["estimate"]["margin"],
        )
        self._build_constraints(headroom=max(1.0, 0.15 / self._design.worst_share))
        self._outputs: list[Array] = []  # newest first
        self._inputs: list[Array] = []
        self._predicted: Array | None = None
        self._next_plan: Array | None = None
        self._rate_share = 1.0

    def observe(self, state: Array, command: Array) -> None:
        """Remember a sample in which another controller had the machine."""
        self._outputs = [self._scaled_state(state), *self._outputs][: self._design.history]
        self._inputs = [self._scaled_command(command), *self._inputs][: self._design.history]
        self._predicted = None

    def step(self, state: Array, nominal: Array) -> TrialAnswer:
        """Return the command to send. `observe` must have filled the history first."""
        design, output = self._design, self._scaled_state(state)
        earlier = design.history - 1
        z = np.concatenate([output, *self._outputs[:earlier], *self._inputs[:earlier]])
        free = self._constraints[:, : design.size] @ z + self._constraints[:, -1]

        within_bound = self._watch_error(output)
        wanted, last = self._scaled_command(nominal), self._inputs[0]
        if earlier:
            most = self._rate_share * design.limits[-design.m :]
            wanted = np.clip(wanted, last - most, last + most)
        plan = None
        if within_bound:
            plan = self._nearest_plan(z, free, self._first, wanted, 1e-9)
            if plan is not None and np.abs(self._first_input(z, plan) - wanted).max() > 1e-4:
                smoothed = _SMOOTHING * last + (1 - _SMOOTHING) * wanted
                plan = self._nearest_plan(z, free, self._first, smoothed, 1e-2)
            if plan is None and self._predicted is not None:
                plan = self._next_plan
        certified = plan is not None
        self._next_plan = None if plan is None else plan * np.repeat(_DECAYS, design.m)

        command = self._first_input(z, self._retreat(z, free) if plan is None else plan)
        sent = self._input_middle + self._input_half_width * command
        self.observe(state, sent)
        self._predicted = design.model @ np.r_[z, command, 1]
        return TrialAnswer(sent, certified)

    def _build_constraints(self, headroom: float) -> None:
        """Write the limited quantities over the horizon as rows on `[z, plan, 1]`."""
        design, size, hard = self._design, self._design.size, self._design.hard
        self._error_bound, tightening = headroom * design.error_bound, headroom * design.tightening
        summed = np.tile(np.eye(design.m), len(_DECAYS))
        offset = np.eye(size, design.n) @ design.model[:, -1:]
        motion = np.eye(size + summed.shape[1] + 1)
        motion[:size] = np.hstack([design.A + design.B @ design.gain, design.B @ summed, offset])
        motion[size:-1, size:-1] = np.kron(np.diag(_DECAYS), np.eye(design.m))
        limited = np.hstack(
            [design.C + design.D @ design.gain, design.D @ summed, np.zeros((len(design.C), 1))]
        )
        self._first = limited[design.n : hard]
        self._steady = limited @ np.linalg.matrix_power(motion, 2**16)
        limits = design.limits.copy()
        limits[hard:] += tightening[-1, hard:]

        blocks = []
        for step in range(min(len(tightening), 400)):
            kept = (step > 0) | design.D.any(axis=1)  # the present measurement cannot be changed
            if step < 40 or step % (step // 20) == 0:
                blocks.append((limited[kept], tightening[step, kept], limits[kept]))
            limited = limited @ motion
        blocks.append((self._steady[:hard], tightening[-1, :hard] + 0.005, limits[:hard]))
        columns = zip(*blocks, strict=True)
        self._constraints, self._tightening, self._limits = map(np.concatenate, columns)
        self._plan_constraints = np.ascontiguousarray(self._constraints[:, size:-1])

    def _watch_error(self, output: Array) -> bool:
        """Return whether the last prediction kept its bound, and slow down if it came near."""
        if self._predicted is None:
            return True
        share = (np.abs(output - self._predicted) / self._error_bound).max()
        if share < _NEAR_THE_BOUND:
            self._rate_share = min(1.0, 1.002 * self._rate_share)
        else:
            self._rate_share = max(0.1, 0.8 * self._rate_share)
        return bool(share <= 1)

    def _nearest_plan(
        self, z: Array, free: Array, rows: Array, wanted: Array, weight: float, share: float = 1.0
    ) -> Array | None:
        """Return the plan that brings `rows` nearest to `wanted`, or None if there is none.

        `free` is the constraints' value with no plan, `weight` penalises the plan's size, and
        `share` scales the tightening. A negative share widens the limits themselves.
        """
        size = self._design.size
        effect, error = rows[:, size:-1], rows[:, :size] @ z + rows[:, -1] - wanted
        penalty = weight * np.diag(np.repeat([1e-3, 1, 1, 1], self._design.m)) * (effect**2).max()
        margin = share * self._tightening if share >= 0 else 0.02 * share * self._limits
        limits, hessian = self._limits - margin, effect.T @ effect + penalty
        plan, _, status, _ = daqp.solve(
            hessian, effect.T @ error, self._plan_constraints, limits - free, -limits - free
        )
        return plan if status > 0 else None

    def _retreat(self, z: Array, free: Array) -> Array:
        """Return a plan towards the middle, under the tightest limits that allow one."""
        n = self._design.n
        for share in _RELAXATIONS:
            plan = self._nearest_plan(z, free, self._steady[:n], 0.8 * z[:n], 1e-2, share)
            if plan is not None:
                return plan
        return np.zeros(len(_DECAYS) * self._design.m)

    def _first_input(self, z: Array, plan: Array) -> Array:
        return np.clip(self._first @ np.r_[z, plan, 1], -1, 1)

    def _scaled_state(self, state: Array) -> Array:
        return (state - self._middle) / self._half_width

    def _scaled_command(self, command: Array) -> Array:
        return (command - self._input_middle) / self._input_half_width
