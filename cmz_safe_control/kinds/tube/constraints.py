"""The constraints that a safe plan satisfies. A tube's proof is here, and uses no solver.

docs/tubes.md has the argument. With ξ = [z; 1; plan], one sample gives `ξ+ = Φ ξ + E e`. For each
limited quantity, row k is `R_k = C Φᵏ`, and a plan is safe if

    (1)  |ξ| ≤ box,
    (2)  |R_k ξ - middle| ≤ half - t_k        for k = 0..N,    t_(k+1) = t_k + |R_k E| ē,
    (3)  |R_∞ ξ - middle| ≤ half - t_N - ε,   where |R_N - R_∞| box ≤ ε.

A sample later, row k + 1 gives row k, rows 0 and the decays give (1), and R_∞ ξ is unchanged, which
with (1) gives row N. So a safe plan stays safe for ever. All rounding shrinks the set.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import capacity
from ...arrays import Array, Indices
from ...errors import InvalidCertificateError
from .model import TubeModel

_EPSILON = float(np.finfo(float).eps)


class TooLongError(InvalidCertificateError):
    """The backup law does not settle within the horizon."""


@dataclass(frozen=True, eq=False)
class Backup:
    """The law `u = gain·z + constant + decaying inputs`. Each of those shrinks by its decay.

    A plan is the command now, the constant and the decaying inputs, each with one number for each
    input. The last two are at most `plan_bound` in size. `settling` is ε, as a share of each limit.
    A nonlinear tube takes its other gains by LQR, with these `weights` on the limited quantities.
    """

    gain: Array
    decays: Array
    plan_bound: float
    settling: float
    weights: Array | None = None


@dataclass(frozen=True, eq=False)
class Loop:
    """A model under its backup law, acting on ξ = [z; 1; command; constant; decaying inputs]."""

    model: TubeModel
    backup: Backup

    @cached_property
    def known(self) -> int:
        """The length of `[z; 1]`, which no plan changes."""
        return self.model.layout.size + 1

    @cached_property
    def size(self) -> int:
        """The length of ξ."""
        return self.known + self.model.layout.inputs * (2 + len(self.backup.decays))

    @cached_property
    def command(self) -> slice:
        """The command's place in ξ."""
        return slice(self.known, self.known + self.model.layout.inputs)

    @cached_property
    def constant(self) -> slice:
        """The constant's place in ξ."""
        return slice(self.command.stop, self.command.stop + self.model.layout.inputs)

    @cached_property
    def present(self) -> Array:
        """The matrix that picks `[z; u]` out of ξ."""
        return np.delete(np.eye(self.size), self.known - 1, axis=0)[: self.command.stop - 1]

    @cached_property
    def motion(self) -> Array:
        """Φ. Its rows for z are exact; however the next command's row rounds, it is the law."""
        model, one, m = self.model, self.known - 1, self.model.layout.inputs
        decays = np.r_[1.0, self.backup.decays]
        motion = np.zeros((self.size, self.size))
        motion[:one] = model.motion @ self.present
        motion[: model.layout.measured, one] = model.linear_theta[:, -1]
        motion[one, one] = 1.0
        motion[self.command] = self.backup.gain @ motion[:one]
        motion[self.command, self.constant.start :] = np.tile(np.eye(m), len(decays))
        motion[self.constant.start :, self.constant.start :] = np.diag(np.repeat(decays, m))
        return motion

    @cached_property
    def error_entry(self) -> Array:
        """E: an error moves the newest measurement, and through the gain the next command."""
        n = self.model.layout.measured
        entry = np.eye(self.size, n)
        entry[self.command] = self.backup.gain[:, :n]
        return entry

    @cached_property
    def box(self) -> Array:
        """The largest size of each entry of ξ."""
        box = self.model.limits.reach @ self.present
        box[self.known - 1] = 1.0 + 1e-9  # so that the 1 is inside, however a test rounds
        box[self.constant.start :] = self.backup.plan_bound
        return box

    @cached_property
    def rounding(self) -> float:
        """The most by which a product with ξ rounds, relative to its terms."""
        return 2 * (self.size + 4) * _EPSILON

    @cached_property
    def step_rounding(self) -> Array:
        """The most that rounding adds in a step, for each unit of a row's entries."""
        moved = np.abs(self.motion) @ self.box + np.abs(self.error_entry) @ self.model.error
        return np.asarray(self.rounding * moved)

    @cached_property
    def steady(self) -> Array:
        """About Φ^∞. It reads only the entries that never change, and need not be accurate."""
        fixed = np.zeros((self.size, self.size))
        fixed[self.fixed, self.fixed] = 1.0
        return fixed + self.settled(self.motion @ fixed)

    def settled(self, added: Array) -> Array:
        """Return `(I - Φ)⁻¹·added` on ξ's transient entries.

        That is where they settle if a column of `added` is added to ξ in every sample.
        """
        transient, settled = self.transient, np.zeros(added.shape)
        recurring = self.motion[np.ix_(transient, transient)]
        settled[transient] = np.linalg.solve(np.eye(len(transient)) - recurring, added[transient])
        return settled

    @property
    def fixed(self) -> Indices:
        """The entries of ξ that never change: the 1, and the constant."""
        return np.r_[self.known - 1, self.constant]

    @property
    def transient(self) -> Indices:
        """The other entries."""
        return np.delete(np.arange(self.size), self.fixed)


@dataclass(frozen=True, eq=False)
class PlanConstraints:
    """Conditions (2) and (3) as `|matrix·ξ| ≤ 1`. If that holds as computed, they hold exactly.

    Row j is about `quantity[j]`, `step[j]` samples ahead; steady rows have step -1. `kept[j]` is
    the share of its limit left after tightening. `tubes` is t_N for each quantity, and `horizon`
    the largest N. Row 0 of the inputs is left out: the command itself is clipped to their limits.
    """

    matrix: Array
    quantity: Indices
    step: Indices
    kept: Array
    tubes: Array
    horizon: int


def plan_constraints(loop: Loop, horizon: int = capacity.MAX_HORIZON) -> PlanConstraints:
    """Return conditions (2) and (3) of the module's docstring, rounded inwards.

    Args:
        loop: The scaled model under its backup law.
        horizon: The most that N may be, in samples.

    Raises:
        TooLongError: The backup law does not settle within the horizon.
        InvalidCertificateError: Constraint tightening leaves no room.
    """
    limits, box = loop.model.limits, loop.box
    seen = limits.rows @ loop.present  # C, one row for each quantity
    rounding, moved = loop.rounding, loop.step_rounding
    try:
        steady = seen @ loop.steady
    except np.linalg.LinAlgError:
        raise TooLongError("the backup law never settles") from None
    allowed = loop.backup.settling * limits.half  # ε

    # Each quantity has its own N, and leaves `active` there.
    active, row, tubes = np.arange(len(seen)), seen, np.zeros(len(seen))
    blocks, entries = [], 0
    for step in range(horizon + 1):
        blocks.append((row, active, np.full(len(active), step), tubes[active]))
        entries += row.size
        if step:
            unsettled = ~(np.abs(row - steady[active]) @ box * (1 + rounding) <= allowed[active])
            active, row = active[unsettled], row[unsettled]
        if not len(active) or entries > capacity.MAX_TUBE_ENTRIES:
            break
        tubes[active] += np.abs(row @ loop.error_entry) @ loop.model.error + np.abs(row) @ moved
        row = row @ loop.motion
    if len(active):
        raise TooLongError(
            f"the backup law has not settled after {step} samples (the limits are "
            f"{capacity.MAX_HORIZON:,} samples and {capacity.MAX_TUBE_ENTRIES:,} numbers in all)"
        )
    blocks.append((steady, np.arange(len(seen)), np.full(len(seen), -1), tubes + allowed))
    matrix, quantity, steps, spent = (np.concatenate(part) for part in zip(*blocks, strict=True))

    matrix[:, loop.known - 1] -= limits.middle[quantity]
    half = limits.half[quantity]
    room = half - spent * (1 + (step + 2) * rounding) - rounding * (np.abs(matrix) @ box + half)
    if not (room > 0).all():
        names = limits.names[quantity[np.argmin(room > 0)]]
        raise InvalidCertificateError(f"constraint tightening leaves no room under {names[1]}")
    # The newest change of a measurement is past, and is no limit of the user's.
    is_input = (quantity >= limits.states) & (quantity < limits.hard)
    is_past = (quantity >= limits.hard) & (quantity < limits.hard + loop.model.layout.measured)
    used = (steps != 0) | ~(is_input | is_past)
    matrix /= room[:, None]
    return PlanConstraints(
        matrix[used], quantity[used], steps[used], (room / half)[used], tubes, step
    )
