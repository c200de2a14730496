"""A tube's filter. A certified command starts a plan that was checked against every constraint."""

from operator import sub

import numpy as np

from ...arrays import Array, Indices
from ..base.filter import Answer, BoundViolation, Filter, Interventions
from .certificate import TubeCertificate
from .commands import Commands
from .history_buffer import HistoryBuffer
from .nominal_programs import REACHED, NominalPrograms, Reasons
from .program import Program
from .ramp import RampState
from .steering import Retreat, SetPoints

NO_PLAN = "no plan keeps every limit from this state"
SHORT_OF_THE_AIM = 0.01  # of a half-width


class TubeFilter(Filter):
    """Tries a new plan, then the last one, then any safe one, and otherwise retreats."""

    def __init__(self, certificate: TubeCertificate) -> None:
        self._planner = planner = certificate.planner
        self._loop = loop = planner.loop
        self.memory = loop.model.history
        bounds = _preferred_bounds(certificate)
        self._buffer, self._commands = HistoryBuffer(loop), Commands(certificate)
        self._reasons = Reasons(planner)
        self._programs = NominalPrograms(planner, bounds, self._reasons)
        self._set_points, self._retreat = SetPoints(planner, bounds), Retreat(planner)
        self._known, self._command = loop.known, loop.command
        self._chosen: Array | None = None  # ξ with the plan of the last answer
        self._last: list[float] | None = None
        self._steered = False
        self._ramp: RampState | None = None
        if (ramp := loop.model.ramp) is not None:
            self._ramp, self.warm_up = RampState(ramp), ramp.warm_up
        self._held: list[float] = []  # the last command, where `_last` is the ramp's value

    @property
    def warming_up(self) -> bool:
        return self._buffer.unsure > 0

    def configure(self, interventions: Interventions) -> None:
        self._programs.retries, self._commands.keeps_direction = interventions

    def lost_state(self, state: Array | None) -> Array | None:
        held = self._held if self._ramp is None else self._ramp.towards(self._held)
        return self._buffer.lost_state(state, held)

    def see(self, state: Array) -> BoundViolation | None:
        buffer = self._buffer
        if not buffer.answered:
            self._last, self._programs.latched = None, 0
            if self._ramp is not None:
                self._ramp.forget()
        violation = buffer.see(state)
        self._commands.adapt_rate(buffer.error_ratio)
        if self._steered:
            self._set_points.learn(buffer.errors)
        self._chosen, self._steered = None, False
        return violation

    def sent(self, command: Array) -> None:
        self._last = self._held = self._commands.scaled(command)
        if self._ramp is not None:
            self._last = self._ramp.advance(self._held)
            if not self._ramp.is_known:
                self._buffer.doubt_command()
        self._buffer.sent(self._last, self._chosen)

    def forget(self) -> None:
        self._buffer.forget()

    def reset(self) -> None:
        for part in (self._buffer, self._commands, self._set_points, self._retreat, self._programs):
            part.reset()
        self._last, self._steered = None, False

    def covers(self) -> bool:
        return self._buffer.complete and self._any_safe() is not None

    def filter(self, command: Array) -> Answer:
        commands, last = self._commands, self._last
        exact, nominal, limit = commands.limited(command)
        if limit and commands.keeps_direction and last is not None:
            exact, nominal, _ = commands.limited(commands.shortened(command, last))
        if self._ramp is None:
            return self._filtered(exact, nominal, nominal, limit)
        acting = self._ramp.towards(nominal)
        answer = self._filtered(exact, acting, nominal, limit)
        answered = self._ramp.towards(commands.scaled(answer.command))
        if answer.cause == NO_PLAN or not _reaches(np.array(answered), acting):
            return answer
        return answer._replace(command=exact, intervened=bool(limit), limit=limit)

    def _filtered(
        self, exact: Array, wanted: list[float], nominal: list[float], limit: str
    ) -> Answer:
        """Answer a nominal command, which is `exact` unscaled, and would act now as `wanted`."""
        buffer, commands, programs = self._buffer, self._commands, self._programs
        xi, last = buffer.xi, self._last
        wanted, slowed = commands.paced(wanted, last, buffer)
        if last is None or not (
            programs.still_refuses(nominal) or programs.is_clearly_unsafe(xi, wanted)
        ):
            if slowed:
                (exact, wanted), limit = self._command_for(wanted), slowed
            trial = xi.copy()
            trial[self._command] = wanted
            found, target = programs.approach(xi, wanted)
            if found is None:
                return self._without_new_plan(trial, exact, limit)
            if _reaches(found.plan, wanted):
                return self._passing(found.plan, target, trial, exact, limit)
            programs.refuse(found, trial)
            if last is None:
                return self._following(programs.nearest, target, found.plan, programs.reason)
        target, found = programs.part_way(last, wanted), None
        if commands.keeps_direction:
            rest = commands.rest(last)
            if (found := programs.along(xi, target, rest, nominal)) is None:
                target = programs.part_way(last, rest)
        if (found := found or programs.smooth.solve(xi, target)) is None:
            return self._fall_back(programs.reason)
        programs.latch(nominal, found, xi)
        return self._following(programs.smooth, target, found.plan, programs.reason)

    def track(self, which: Indices, aim: Array) -> Answer:
        scaling = self._loop.model.scaling
        scaled = (aim - scaling.problem.operating_state[which]) / scaling.state_scale[which]
        return self._steer(which, scaled)

    def hold(self, dither: Array) -> Answer:
        n = self._loop.model.layout.measured
        answer = self._steer(np.arange(n), np.zeros(n))
        if dither.any() and answer.cause != NO_PLAN:
            answer = self.filter(answer.command + dither)
        return answer._replace(intervened=False, limit="")

    def retreat(self, command: Array | None) -> Answer:
        self._chosen = chosen = self._buffer.xi.copy()
        chosen[self._known :] = self._retreat.plan(chosen)
        sent, _ = self._command_for(np.nan_to_num(chosen[self._command]).tolist())
        return Answer(sent, False, True, "", NO_PLAN)

    def _steer(self, which: Indices, aim: Array) -> Answer:
        xi, set_points = self._buffer.xi, self._set_points
        program, target = set_points.program(which), set_points.target(which, aim.clip(-9.0, 9.0))
        self._steered, self._programs.latched = True, 0
        found = program.solve(xi, target)
        if found is None:
            return self._fall_back(self._reasons.first_crossed(xi))
        limit, multipliers = "", found.multipliers[program.constraint_places]
        planned = np.r_[xi[: self._known], found.plan]
        offset = set_points.offset(which, target, planned, multipliers)
        is_held_back = found.zone or multipliers.any()
        if is_held_back and set_points.shortfall(which, target, planned) > SHORT_OF_THE_AIM:
            limit = found.zone or self._reasons.binding(multipliers, planned)
        if offset is not None:
            nominal = (planned[self._command] + offset).tolist()
            nearer, pull = self._programs.approach(xi, nominal)
            if nearer is not None and _reaches(nearer.plan, nominal):
                return self._following(self._programs.nearest, pull, nearer.plan, limit)
            set_points.halve_offset()
        return self._following(program, target, found.plan, limit)

    def _passing(
        self, plan: Array, target: list[float], trial: Array, command: Array, limit: str
    ) -> Answer:
        """Send the nominal command itself, if a plan that starts with it is safe."""
        program, after = self._programs.nearest, self._command.stop
        trial[after:] = plan[len(target) :]
        if self._planner.is_safe(trial):
            return self._certified(trial, command, limit)
        nominal = trial[self._command].tolist()
        for each in self._planner.repairs(program, self._buffer.xi, target, plan):
            if not _reaches(each, nominal):
                return self._following(program, target, each, self._reasons.first_crossed(trial))
            trial[after:] = each[len(nominal) :]
            if self._planner.is_safe(trial):
                return self._certified(trial, command, limit)
        return self._fall_back(self._reasons.first_crossed(trial))

    def _following(
        self, program: Program, target: Array | list[float], plan: Array, limit: str
    ) -> Answer:
        """Send a QP's plan, repaired if it violated a constraint that the QP did not have."""
        xi = self._buffer.xi
        candidate = xi.copy()
        candidate[self._known :] = plan
        command = self._safe_command(candidate)
        if command is not None:
            return self._certified(candidate, command, limit)
        for repaired in self._planner.repairs(program, xi, target, plan):
            candidate[self._known :] = repaired
            command = self._safe_command(candidate)
            if command is not None:
                return self._certified(candidate, command, limit)
        return self._fall_back(limit or self._reasons.first_crossed(xi))

    def _without_new_plan(self, trial: Array, command: Array, limit: str) -> Answer:
        """Look for any safe plan with the nominal command, as the preferred bounds admit none."""
        program, xi = self._retreat.program, self._buffer.xi
        sides = program.lower.copy(), program.upper.copy()
        nominal = trial[self._command]
        program.lower[: len(nominal)] = program.upper[: len(nominal)] = nominal
        found = self._planner.search(program, xi, self._retreat.target(xi))
        program.lower, program.upper = sides
        if found is not None:
            found[self._command] = nominal
            if self._planner.is_safe(found):
                return self._certified(found, command, limit)
        return self._fall_back(self._reasons.first_crossed(trial))

    def _fall_back(self, limit: str) -> Answer:
        found = self._any_safe()
        if found is None:
            return self.retreat(None)._replace(limit=limit)
        return self._certified(*found, limit)

    def _any_safe(self) -> tuple[Array, Array] | None:
        """Return ξ and its command for the last plan if that is still safe, or else for any."""
        xi = self._buffer.xi
        kept = xi.copy()
        command = self._safe_command(kept)
        if command is not None:
            return kept, command
        found = self._planner.search(self._retreat.program, xi, self._retreat.target(xi))
        command = None if found is None else self._safe_command(found)
        return None if found is None or command is None else (found, command)

    def _safe_command(self, xi: Array) -> Array | None:
        """Put the very command that would go out into ξ, and return it if ξ is then safe."""
        if self._ramp is None:
            command = self._commands.clip_in_place(xi, self._command.start)
        else:
            command, xi[self._command] = self._command_for(xi[self._command].tolist())
        return command if self._planner.is_safe(xi) else None

    def _command_for(self, wanted: list[float]) -> tuple[Array, list[float]]:
        """Return the command that comes nearest to a model's input, and what really comes of it."""
        commands, ramp = self._commands, self._ramp
        command = commands.unscaled(wanted if ramp is None else ramp.command_for(wanted))
        scaled = commands.scaled(command)
        return command, scaled if ramp is None else ramp.towards(scaled)

    def _certified(self, xi: Array, command: Array, limit: str) -> Answer:
        self._chosen = xi
        self._retreat.reset()
        if self._buffer.complete:
            return Answer(command, True, bool(limit), limit)
        return Answer(command, False, bool(limit), limit, self._buffer.incomplete_cause)


def _reaches(plan: Array, nominal: list[float]) -> bool:
    return max(map(abs, map(sub, plan.tolist(), nominal))) <= REACHED


def _preferred_bounds(certificate: TubeCertificate) -> Array:
    """Return bounds for the working constraints, so that commands change no faster than in the log.

    The certificate allows more, which is left for rejecting errors.
    """
    planner, model = certificate.planner, certificate.model
    if model.changes is None:
        return planner.bounds
    constraints, working = planner.constraints, planner.working
    limits, quantity = model.limits, constraints.quantity[working]
    logged = np.r_[
        limits.half[: limits.hard],
        model.within(certificate.coverage.changes).limits.half[limits.hard :],
    ]
    room = limits.half[quantity] * constraints.kept[working]
    of_commands = quantity >= limits.hard + model.layout.measured
    slower = np.minimum(planner.bounds, logged[quantity] / room)
    return np.where(of_commands, slower, planner.bounds)
