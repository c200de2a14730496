"""A nonlinear tube's filter. A certified command belongs to a plan that was checked."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....arrays import Array, Indices
from ...base.filter import Answer, BoundViolation, Filter, Interventions
from ..certificate import TubeCertificate
from ..commands import Commands
from ..filter import NO_PLAN
from ..refusals import Refusals, line_through
from ..steering import inward_aim
from .history import NonlinearHistory
from .planner import ROUNDS, SEARCH_ROUNDS, Checked, Planner
from .reach import Reachability
from .request import Request
from .steering import SetPoints
from .stored_plan import StoredPlan
from .warm_up import warm_up

_ON_COMMAND, _SMOOTHING = 3.0, 4.0  # the weights of an intervention


def load_filter() -> Callable[[TubeCertificate], Filter]:
    """Return the filter's class, with its loops compiled."""
    warm_up()
    return NonlinearFilter


class NonlinearFilter(Filter):
    """Tries a new plan, and otherwise goes on with the last that was checked.

    That one needs no second check while it holds. After an error past its bound it is still
    followed, uncertified, so that recovery leans on the model no more than a certified plan does.
    """

    _last: list[float] | None
    _stored: StoredPlan | None
    _chosen: tuple[StoredPlan | None, Array] | None  # the last answer's plan and command
    _starts: list[Checked | None]  # this sample's `_start`, once it is known
    _retreating_to: Array | None
    _steered: bool

    def __init__(self, certificate: TubeCertificate) -> None:
        model = certificate.model
        self._model, self.memory = model, model.history
        self._n, self._m = model.layout.measured, model.layout.inputs
        reachability = Reachability(model, certificate.evidence)
        self._planner = Planner(certificate, reachability)
        self._planner.schedule.prepare()
        self._buffer = NonlinearHistory(certificate.loop, reachability)
        self._commands, self._refusals = Commands(certificate), Refusals()
        self._set_points = SetPoints(self._planner)
        self._estimated_error = model.error if certificate.estimated else None
        self.reset()

    def __setstate__(self, state: dict[str, Any]) -> None:
        warm_up()
        vars(self).update(state)

    def configure(self, interventions: Interventions) -> None:
        self._refusals.retries, self._commands.keeps_direction = interventions

    def lost_state(self, state: Array | None) -> Array | None:
        return self._buffer.lost_state(state, self._last or [])

    def see(self, state: Array) -> BoundViolation | None:
        buffer = self._buffer
        if not buffer.answered:
            self._last, self._refusals.latched, self._stored = None, 0, None
        violation = buffer.see(state)
        self._commands.adapt_rate(buffer.error_ratio)
        if self._stored is not None:
            self._stored = self._stored.advanced(buffer, self._estimated_error)
        if self._steered and buffer.is_expected:
            self._set_points.learn(buffer.missed)
        self._chosen, self._starts, self._steered = None, [], False
        return violation

    def sent(self, command: Array) -> None:
        self._last, chosen = self._commands.scaled(command), self._chosen
        self._stored = chosen[0] if chosen and np.array_equal(command, chosen[1]) else None
        self._buffer.sent(self._last, None)

    def forget(self) -> None:
        self._buffer.forget()

    def reset(self) -> None:
        for part in (self._buffer, self._commands, self._refusals, self._set_points):
            part.reset()
        self._last = self._stored = self._chosen = self._retreating_to = None
        self._starts, self._steered = [], False

    def covers(self) -> bool:
        if self._stored is not None and self._stored.holds:
            return True
        start = self._start() if self._buffer.complete else None
        return start is not None and start.is_safe

    def filter(self, command: Array) -> Answer:
        commands, refusals, last, buffer = self._commands, self._refusals, self._last, self._buffer
        exact, nominal, limit = commands.limited(command)
        if limit and commands.keeps_direction and last is not None:
            exact, nominal, _ = commands.limited(commands.shortened(command, last))
        if (start := self._start()) is None:
            return self._without_new_plan("")
        wanted, slowed = commands.paced(nominal, last, buffer)
        if not refusals.still_refuses(nominal):
            if slowed:
                exact, limit = commands.unscaled(wanted), slowed
            found = self._planner.starting_with(buffer.z, start, np.array(commands.scaled(exact)))
            if found.is_safe:
                return self._following(found, limit, exact)
            refusals.reason = self._planner.in_the_way(found)
        if (instead := self._intervention(start, wanted, nominal)) is None:
            refusals.hold(nominal, refusals.reason)
            return self._without_new_plan(refusals.reason)
        refusals.reason = instead.limit or refusals.reason
        refusals.hold(nominal, instead.limit)
        return self._following(instead, refusals.reason)

    def track(self, which: Indices, aim: Array) -> Answer:
        scaling = self._model.scaling
        scaled = (aim - scaling.problem.operating_state[which]) / scaling.state_scale[which]
        return self._steer(which, scaled.clip(-9.0, 9.0))

    def hold(self, dither: Array) -> Answer:
        answer = self._steer(np.arange(self._n), np.zeros(self._n))
        if dither.any() and answer.cause != NO_PLAN:
            if self._chosen and (steered := self._chosen[0]) and not steered.age:
                self._starts = [steered.checked]
            answer = self.filter(answer.command + dither)
        return answer._replace(intervened=False, limit="")

    def retreat(self, command: Array | None) -> Answer:
        aim = inward_aim(self._buffer.z[: self._n], self._retreating_to)
        answer = self._steer(np.arange(self._n), aim, may_jump=False)
        self._retreating_to = aim
        return Answer(answer.command, False, True, "", NO_PLAN)

    def _intervention(
        self, start: Checked, wanted: list[float], nominal: list[float]
    ) -> Checked | None:
        """Return a safe plan whose command goes part of the way to the wanted one."""
        planner, refusals, last, z = self._planner, self._refusals, self._last, self._buffer.z
        target = np.array(wanted if last is None else refusals.part_way(last, wanted))
        request = Request(target, _ON_COMMAND, z[: self._n], planner.nearby, smoothing=_SMOOTHING)
        if self._commands.keeps_direction and last is not None:
            rest = self._commands.rest(last)
            line = line_through(rest, nominal)
            if line and (found := planner.safe(z, start, request._replace(line=line))):
                return found
            request = request._replace(command=np.array(refusals.part_way(last, rest)))
        return planner.safe(z, start, request)

    def _steer(self, which: Indices, aim: Array, may_jump: bool = True) -> Answer:
        self._refusals.latched, self._steered = 0, True
        if (start := self._start()) is None:
            return self._without_new_plan("")
        found = self._set_points.plan(self._buffer.z, start, which, aim, may_jump)
        limit = ""
        if self._set_points.is_held_back:
            limit = (found and found.limit) or self._planner.in_the_way(found or start)
        return self._without_new_plan(limit) if found is None else self._following(found, limit)

    def _start(self) -> Checked | None:
        """Return the plan to linearise about in this sample: the last one, if that is of use."""
        if not self._starts:
            planner, stored, z = self._planner, self._stored, self._buffer.z
            start = stored and planner.continued(z, stored.checked.scheduled, stored.values.copy())
            if stored is None or not stored.holds:
                near = np.r_[z[: self._n], self._last or np.zeros(self._m)]
                rounds = SEARCH_ROUNDS if stored is None else ROUNDS
                start = planner.search(z, start or planner.fresh(z, near), rounds)
            self._starts = [start]
        return self._starts[0]

    def _following(self, found: Checked, limit: str, command: Array | None = None) -> Answer:
        self._retreating_to = None
        return self._answer(StoredPlan.of(found, self._buffer.complete), limit, command)

    def _without_new_plan(self, limit: str) -> Answer:
        start, stored, planner = self._start(), self._stored, self._planner
        if start is not None and start.is_safe:
            return self._following(start, limit)
        if stored is not None and (start is None or stored.checked.is_safe):
            return self._answer(stored, limit or planner.in_the_way(start or stored.checked))
        if start is not None:  # no plan has passed its check, so take the one that exceeds least
            return self._following(start, limit or planner.in_the_way(start))
        buffer = self._buffer  # with its speeds unknown, the machine is best left as it is
        command = (
            buffer.newest_command
            if buffer.speed_unknown
            else planner.unchecked_command(buffer.z).tolist()
        )
        self._chosen = None, self._commands.unscaled(command)
        return Answer(self._chosen[1].copy(), False, True, limit or "state_limits", NO_PLAN)

    def _answer(self, plan: StoredPlan, limit: str, command: Array | None = None) -> Answer:
        if command is None:
            scaled = plan.values[: self._m].tolist()
            command = self._commands.unscaled([0.0 if math.isnan(u) else u for u in scaled])
        self._chosen = plan, command.copy()
        if plan.holds:
            return Answer(command, True, bool(limit), limit)
        lacks_history = plan.checked.is_safe and not plan.age
        cause = self._buffer.incomplete_cause if lacks_history else NO_PLAN
        return Answer(command, False, bool(limit), limit, cause)
