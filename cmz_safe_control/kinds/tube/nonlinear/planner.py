"""Finding safe nonlinear plans: a QP on the linearisation proposes, and `reach` checks."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....model.keep_out import zone_name
from ..commands import Commands
from ..guarantee import TubeGuarantee
from .program import LocalProgram
from .reach import Plan, Reach, Reachability
from .request import Request
from .rest import nearest_rest
from .schedule import GainSchedule, Scheduled

_INSIDE = (0.85, 0.5, 0.0)  # half-widths within which a first plan is to rest, tried in turn
ROUNDS, SEARCH_ROUNDS = 2, 5  # of the QP: for each thing that a sample tries, and for a first plan
_WIDEST = 0.9  # of a limit: a wider tube says that the plan went too far from its law
_STRIDE = 0.2  # the share by which moving its rest in one QP may widen a plan's tube
_OF_OTHER_STATES = 0.5  # the weight on resting nearby, for a state that no term uses


class Checked(NamedTuple):
    """A plan's boxes under a law of the schedule, whether it is safe, and the limit that binds."""

    scheduled: Scheduled
    reach: Reach
    is_safe: bool
    limit: str = ""


class Planner:
    """The plans of one certificate. It keeps the laws that they have needed."""

    def __init__(self, certificate: TubeGuarantee, reachability: Reachability) -> None:
        self.reachability, model = reachability, certificate.model
        self._model, self._n, self._m = model, model.layout.measured, model.layout.inputs
        self.schedule = GainSchedule(reachability, certificate.backup)
        self._commands = Commands(certificate)
        self._changes = None if model.changes is None else certificate.coverage.changes
        self._axes = reachability.dynamics.axes
        assert model.columns is not None
        self.is_argument = np.isin(np.arange(self._n), model.columns.arguments)
        self.nearby = np.where(self.is_argument, 1.0, _OF_OTHER_STATES)
        self.among_zones = True
        self._program: LocalProgram | None = None

    def check(self, z: Array, scheduled: Scheduled, values: Array, limit: str = "") -> Checked:
        """Put the very command that would go out into a plan's values, and follow it from z."""
        self._commands.clip_in_place(values[: self._m], 0)
        reach = self.reachability.follow(z, Plan(scheduled.law, values))
        return Checked(scheduled, reach, self.reachability.is_safe(reach, self.among_zones), limit)

    def continued(self, z: Array, scheduled: Scheduled, values: Array) -> Checked | None:
        """Follow an earlier plan. None says that it is of no use now."""
        return found if self._is_usable(found := self.check(z, scheduled, values)) else None

    def fresh(self, z: Array, near: Array) -> Checked | None:
        """Return a plan to start a search from, which comes to rest near some `[y; u]`."""
        for most in _INSIDE:
            rest = nearest_rest(self._model, near.clip(-most, most)) if most else self._model.point
            if rest is not None and (found := self.resting_at(z, rest)) is not None:
                return found
        return None

    def resting_at(self, z: Array, rest: Array) -> Checked | None:
        """Return the plan that is the backup law for a steady `[y; u]`, if that is of any use."""
        eased = self._eased(z, rest)
        return eased and self.continued(z, *eased)

    def unchecked_command(self, z: Array) -> Array:
        """Return what the backup law for the nearest rest would send. It proves nothing."""
        near = np.r_[z[: self._n].clip(-_INSIDE[0], _INSIDE[0]), np.zeros(self._m)]
        rest = nearest_rest(self._model, near)
        eased = (None if rest is None else self._eased(z, rest)) or self._eased(
            z, self._model.point
        )
        return np.zeros(self._m) if eased is None else np.nan_to_num(eased[1][: self._m])

    def _eased(self, z: Array, rest: Array | None) -> tuple[Scheduled, Array] | None:
        """Decaying inputs ease a law in, as it may ask for far more than the limits at first."""
        is_inside = rest is not None and np.abs(rest).max() < 1
        if rest is None or not is_inside or (scheduled := self.schedule.at(rest)) is None:
            return None
        values, law, m = (
            self.reachability.resting(scheduled.law, rest),
            scheduled.law.response,
            self._m,
        )
        asked = law.gain @ z + values[m : 2 * m]
        values[:m] = asked.clip(-_INSIDE[0], _INSIDE[0])
        values[-m:] = law.decays[-1] * (values[:m] - asked)
        return scheduled, values

    def safe(self, z: Array, start: Checked, request: Request) -> Checked | None:
        """Return a safe plan for a request, if one is found."""
        found = self._improve(z, start, request, ROUNDS)
        return found if found is not None and found.is_safe else None

    def starting_with(self, z: Array, start: Checked, command: Array) -> Checked:
        """Return a plan that starts with this very command, and is safe if one is found."""
        request = Request(command, np.inf, z[: self._n], self.nearby)
        if (found := self._improve(z, start, request, ROUNDS)) is not None:
            return found
        return self.check(z, start.scheduled, np.r_[command, start.reach.plan.values[self._m :]])

    def _improve(
        self,
        z: Array,
        start: Checked,
        request: Request,
        rounds: int,
        is_soft: bool = False,
    ) -> Checked | None:
        """Return the first safe plan of some rounds of the QP, or the last one, or None."""
        found, stride = None, _STRIDE / start.scheduled.law.costs[: self._n]
        request = request._replace(stride=np.minimum(request.stride, stride))
        for _ in range(rounds):
            if self._program is None or self._program.reach is not start.reach:
                self._program = LocalProgram(
                    self.reachability, start.scheduled, start.reach, self._changes
                )
            step = self._program.solve(request, is_soft)
            if step is None:
                break
            scheduled, values = (
                self.schedule.at(step.rest, start.scheduled) or start.scheduled,
                step.values,
            )
            if scheduled is not start.scheduled:  # the same rest, under another gain
                values += self.reachability.resting(scheduled.law, step.rest)
                values -= self.reachability.resting(start.scheduled.law, step.rest)
            found = self.check(z, scheduled, values, step.limit or (found.limit if found else ""))
            if found.is_safe:
                break
            if self._is_usable(found):
                start, request = found, request._replace(is_repair=True)
            else:
                request = request._replace(stride=request.stride / 3, effort=3 * request.effort)
        return found

    def search(
        self,
        z: Array,
        start: Checked | None,
        rounds: int = SEARCH_ROUNDS,
    ) -> Checked | None:
        """Return any safe plan, or else the one that exceeds the limits least, or None."""
        if start is None or start.is_safe:
            return start
        n = self._n
        request = Request(start.reach.plan.values[: self._m], 0.1, z[:n], 0.3 * self.nearby)
        for _ in range(rounds):
            found = self._improve(z, start, request, 1)
            found = found or self._improve(z, start, request, 1, is_soft=True)
            if found is None or found.is_safe:
                return found or start
            if not self._is_usable(found):
                request = request._replace(effort=3 * request.effort)
                continue
            start = found
        return start

    def rest_of(self, found: Checked) -> Array:
        """Return the `[y; u]` at which a plan comes to rest."""
        return np.asarray(found.reach.middles[-1, self._axes])

    def in_the_way(self, found: Checked) -> str:
        """Name the zone that a plan enters, or the state limit that it comes nearest to."""
        reach, limits = found.reach, self._model.limits
        is_bounded = np.isfinite(reach.radii[:, 0])
        middles, radii = reach.middles[is_bounded], reach.radii[is_bounded]
        if (zone := self.reachability.entered(middles, radii)) is not None:
            return zone_name(zone)
        off = (middles - limits.middle[: limits.hard])[:, : limits.states]
        used = (np.abs(off) + radii[:, : limits.states]) / limits.half[: limits.states]
        step, quantity = np.unravel_index(used.argmax(), used.shape)
        return limits.names[quantity][bool(off[step, quantity] > 0)]

    def _is_usable(self, found: Checked) -> bool:
        return found.is_safe or bool(found.reach.steps and found.reach.radii.max() < _WIDEST)
