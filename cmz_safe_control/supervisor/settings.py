"""The user's choices for the supervisor, checked against the problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, checked_array
from ..errors import InputError
from ..model.problem import Problem
from ..sets import projection  # noqa: F401  Loading it in `Polytope.nearest` would stall a sample.

# The defaults of `nominal_timeout` and `late_timeout`: seconds or samples, whichever is longer.
_NOMINAL_SECONDS, _NOMINAL_SAMPLES = 0.25, 3
_LATE_SECONDS, _LATE_SAMPLES = 0.5, 5
NOT_HELD = "none"
_MISSED = 1.5  # samples after the last state
_LONGEST_POLL = 0.05  # seconds
_OFF_BEAT = 0.25  # of the time between two looks


@dataclass(frozen=True, eq=False)
class SupervisorSettings:
    """The controller's parameters of the same names, with times in nanoseconds.

    `on_contradiction` is empty for the certificate's own choice. `sends_twist` says that commands
    are Twists, and `cruises` that they carry `twist_constants`. `hold_states` maps the place of an
    input to that of its state. `covers_latency` says that the error bound was estimated with late
    commands in mind.
    """

    bootstrap_gain: Array
    dither: Array
    exploration: Array
    fallback_command: Array
    hold_states: dict[int, int]
    hold_offset: Array
    wait_for_command: bool
    base_frame: str
    seed: int
    on_contradiction: str
    stop_unless_commanded: bool
    sends_twist: bool
    cruises: bool
    starting_samples: int
    simulated_clock: bool
    covers_latency: bool
    sample_time: int
    period_tolerance: int
    max_latency: int
    state_timeout: int
    nominal_timeout: int
    late_timeout: int

    @property
    def excites(self) -> bool:
        """Whether the user has allowed the machine to be driven without a certificate."""
        return bool(self.bootstrap_gain.any() or self.dither.any())

    @property
    def holds_in_silence(self) -> bool:
        """Whether a machine that is asked for nothing is held, and not steered."""
        return bool(self.hold_states) and not (self.excites or self.exploration.any())

    @property
    def rests_safely(self) -> bool:
        """Whether the fallback command is how this machine stops in ordinary use."""
        return self.sends_twist or self.stop_unless_commanded or bool(self.hold_states)

    @property
    def poll_period(self) -> float:
        """The seconds between looks for a timeout, counted from the last state.

        A look just as the next state is due would delay its answer. So a fast machine gets none
        until that state is missed, and for a slow one it falls between two, and the timeout on one.
        """
        period, timeout = self.sample_time / 1e9, self.state_timeout / 1e9
        if _MISSED * period <= _LONGEST_POLL:
            return _MISSED * period
        looks_in_a_sample = math.ceil(period / _LONGEST_POLL - _OFF_BEAT) + _OFF_BEAT
        return timeout / math.ceil(looks_in_a_sample * timeout / period)

    @classmethod
    def for_problem(
        cls,
        problem: Problem,
        *,
        bootstrap_gain: ArrayLike = (),
        dither: ArrayLike = (),
        exploration: ArrayLike = (),
        fallback_command: ArrayLike = (),
        hold_states: Sequence[str] = (),
        hold_offset: ArrayLike = (),
        wait_for_command: bool = False,
        base_frame: str = "base_link",
        seed: int = 0,
        on_contradiction: str = "auto",
        stop_unless_commanded: bool = False,
        start_time: float = 0.0,
        sends_twist: bool = False,
        cruises: bool = False,
        simulated_clock: bool = False,
        period_tolerance: float = 0.1,
        max_latency: float = 0.0,
        state_timeout: float = 0.0,
        nominal_timeout: float = 0.0,
        late_timeout: float = 0.0,
    ) -> "SupervisorSettings":
        """Return settings from times in seconds. An empty list or a zero time is the default."""
        period = problem.sample_time
        covers_latency = problem.covers_latency
        if covers_latency and max_latency > problem.max_latency:
            raise InputError(
                f"max_latency must not exceed the problem's, {problem.max_latency:g} s, which is "
                "all that the error bound covers; raise it there, and learn again"
            )
        max_latency = max_latency or problem.max_latency
        # A fence's guarantee lets every command act a sample longer than its log showed.
        max_latency = max_latency or (period if problem.traits.covers_timing else period / 2)
        state_timeout = state_timeout or 3 * period
        nominal_timeout = nominal_timeout or max(_NOMINAL_SECONDS, _NOMINAL_SAMPLES * period)
        late_timeout = late_timeout or max(_LATE_SECONDS, _LATE_SAMPLES * period)
        if start_time and not cruises:
            raise InputError("start_time is the time to reach twist_constants, and none are set")
        if max_latency > period:
            raise InputError(
                f"max_latency must not exceed the sample time, {period:g} s; "
                "state a longer delay as input_delay in the problem file"
            )
        if state_timeout <= period * (1 + period_tolerance):
            raise InputError(
                f"state_timeout must be more than {period * (1 + period_tolerance):g} s, "
                "the longest time that two good states may lie apart"
            )
        settings = cls(
            bootstrap_gain=_gain(problem, bootstrap_gain),
            dither=_amplitudes(problem, dither, "dither"),
            exploration=_amplitudes(problem, exploration, "exploration"),
            fallback_command=_fallback(problem, fallback_command),
            hold_states=_held(problem, hold_states),
            hold_offset=_for_each_input(problem, hold_offset, "hold_offset")
            if np.size(hold_offset)
            else np.zeros(len(problem.inputs)),
            wait_for_command=wait_for_command,
            base_frame=base_frame,
            seed=seed,
            on_contradiction="" if on_contradiction == "auto" else on_contradiction,
            stop_unless_commanded=stop_unless_commanded,
            sends_twist=sends_twist,
            cruises=cruises,
            starting_samples=math.ceil(nanoseconds(start_time) / nanoseconds(period)),
            simulated_clock=simulated_clock,
            covers_latency=covers_latency,
            sample_time=nanoseconds(period),
            period_tolerance=nanoseconds(period * period_tolerance),
            max_latency=nanoseconds(max_latency),
            state_timeout=nanoseconds(state_timeout),
            nominal_timeout=nanoseconds(nominal_timeout),
            late_timeout=nanoseconds(late_timeout),
        )
        if problem.traits.only_scales:
            _refuse_motion_of_its_own(settings)
        return settings


def nanoseconds(seconds: float) -> int:
    """Return a time in the whole nanoseconds in which stamps compare exactly."""
    return round(min(seconds, 1e18) * 1e9)


def within_input_limits(problem: Problem, command: Array) -> Array:
    """Return the command, or the nearest one that the input limits allow."""
    limits = problem.input_limits
    return command if limits is None or limits.contains(command, 0.0) else limits.nearest(command)


def _refuse_motion_of_its_own(settings: SupervisorSettings) -> None:
    given = {
        name: getattr(settings, name).any()
        for name in ("bootstrap_gain", "dither", "exploration", "fallback_command")
    }
    given |= {"twist_constants": settings.cruises, "hold_states": bool(settings.hold_states)}
    for name, moves in given.items():
        if moves:
            raise InputError(
                f"with a fence the controller only scales commands down, and {name} would move "
                "the robot; remove it"
            )


def _gain(problem: Problem, given: Any) -> Array:
    """Return the gain on the state and the commands in flight; the latter may be left out."""
    n, m = len(problem.states), len(problem.inputs)
    gain = np.zeros((m, problem.layout().size))
    if np.size(given) not in (0, m * n, gain.size):
        raise InputError(
            f"bootstrap_gain must hold {m * n} numbers, not {np.size(given)}: a row of {n} "
            f"({', '.join(problem.states)}) for each input ({', '.join(problem.inputs)})"
        )
    columns = np.size(given) // m
    gain[:, :columns] = checked_array(np.reshape(given, (m, columns)), "bootstrap_gain", (m, None))
    return gain


def _for_each_input(problem: Problem, given: Any, name: str) -> Array:
    if np.size(given) != len(problem.inputs):
        raise InputError(
            f"{name} must hold one number for each input ({', '.join(problem.inputs)}), "
            f"not {np.size(given)}"
        )
    return checked_array(np.ravel(given), name, (None,))


def _amplitudes(problem: Problem, given: Any, name: str) -> Array:
    if not np.size(given):
        return np.zeros(len(problem.inputs))
    amplitudes = _for_each_input(problem, given, name)
    if (amplitudes < 0).any():
        raise InputError(f"{name} holds amplitudes, which must not be negative")
    return amplitudes


def _held(problem: Problem, names: Sequence[str]) -> dict[int, int]:
    if names and (len(names) != len(problem.inputs) or set(names) - {*problem.states, NOT_HELD}):
        raise InputError(
            f"hold_states must name, for each input ({', '.join(problem.inputs)}), the state that "
            f"it is the position of ({', '.join(problem.states)}), or {NOT_HELD}"
        )
    states = problem.states
    return {place: states.index(name) for place, name in enumerate(names) if name in states}


def _fallback(problem: Problem, given: Any) -> Array:
    if not np.size(given):
        return within_input_limits(problem, problem.operating_input)
    command = _for_each_input(problem, given, "fallback_command")
    if problem.input_limits is not None and not problem.input_limits.contains(command, 0.0):
        raise InputError(f"fallback_command {command.tolist()} must lie inside input_limits")
    return command
