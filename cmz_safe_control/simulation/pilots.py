"""Simulated people: one who drives with no regard for the limits, and one who records a log."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..model.problem import Problem
from .arm import Arm
from .cart_pole import CartPole
from .link import Link
from .simulated_plant import Dynamics, SimulatedPlant

# From the true state to a command, once in each sample.
Pilot = Callable[[Array], Array]

# These keep the draws apart from the plant's and the controller's with the same seed.
_RECKLESS, _RECORDING = 0x50494C4F54, 0x5245434F5244

_RECORDING_HOLD = 1.0  # seconds: long enough for a robot to reach its speed, or to stop
_JOG_HOLD = 0.4  # seconds
_AIM_HOLD = 3.0  # seconds: long enough for the cart to get there
_AIM_REACH = 0.8  # of the rail
_DITHER, _DITHER_HOLD = 0.25, 3  # of the input's range, and samples


def square_wave(problem: Problem, amplitude: Array, period: float) -> Iterator[Array]:
    """Yield a command for each sample, first above the operating point's and then below it."""
    for sample in count():
        phase = sample * problem.sample_time / period % 1
        yield problem.operating_input + amplitude * (1 if phase < 0.5 else -1)


def joystick(problem: Problem, hold: float, seed: int, stream: int = _RECKLESS) -> Iterator[Array]:
    """Yield a command for each sample, which depends on the seed alone.

    Each input is at an end of its range, at rest or anywhere between, for `hold` seconds on
    average. The ends are the likeliest; in a fence, full speed straight ahead is.
    """
    if problem.input_limits is None:
        raise InputError("a pilot with a joystick needs a problem with input_limits")
    lower, upper = problem.input_limits.bounding_box()
    return _whims(lower, upper, problem, hold, np.random.default_rng([seed, stream]))


def _whims(
    lower: Array, upper: Array, problem: Problem, hold: float, random: np.random.Generator
) -> Iterator[Array]:
    rest, inputs = problem.operating_input, np.arange(len(lower))
    straight_on = np.r_[upper[0], rest[1:]]
    while True:
        favourite = straight_on if problem.traits.has_pose else random.choice([lower, upper])
        choices = np.array([lower, upper, rest, random.uniform(lower, upper), favourite, favourite])
        command = choices[random.integers(len(choices), size=len(inputs)), inputs]
        for _ in range(max(round(random.uniform(0.2, 1.8) * hold / problem.sample_time), 1)):
            yield command


def own_pilot(problem: Problem, dynamics: Dynamics, seed: int) -> Pilot:
    """Return what drives the machine while its log is recorded."""
    if isinstance(dynamics, Arm):
        return _jog(problem, np.random.default_rng([seed, _RECORDING]))
    if not isinstance(dynamics, CartPole | Link):
        commands = joystick(problem, _RECORDING_HOLD, seed, _RECORDING)
        return lambda _state: next(commands)
    # These fall or spin under a joystick, so their own controller visits aims, with a dither.
    dither = joystick(problem, _DITHER_HOLD * problem.sample_time, seed, _RECORDING)
    aims = _aims(problem, np.random.default_rng([seed, _RECORDING, 1]))
    assert problem.input_limits is not None
    lower, upper = problem.input_limits.bounding_box()
    return lambda state: np.clip(
        dynamics.balance(state, next(aims)) + _DITHER * next(dither), lower, upper
    )


def _jog(problem: Problem, random: np.random.Generator) -> Pilot:
    """Move each joint's position at changing speeds, and turn back short of its limits."""
    m, middle = len(problem.inputs), problem.operating_state
    reach = _AIM_REACH * (problem.state_limits.bounding_box()[1] - middle)
    speeds, commands = np.zeros(m), list[Array]()

    def pilot(state: Array) -> Array:
        is_changed = random.random(m) < problem.sample_time / _JOG_HOLD
        speeds[is_changed] = random.uniform(-reach[m:], reach[m:])[is_changed]
        is_far = np.abs(state - middle)[:m] > reach[:m]
        speeds[is_far] = np.copysign(speeds, (middle - state)[:m])[is_far]
        commands[:] = [(commands or [state[:m]])[0] + problem.sample_time * speeds]
        return commands[0]

    return pilot


def _aims(problem: Problem, random: np.random.Generator) -> Iterator[float]:
    (lower, *_), (upper, *_) = problem.state_limits.bounding_box()
    while True:
        aim = (lower + upper + _AIM_REACH * (upper - lower) * random.uniform(-1, 1)) / 2
        yield from [aim] * round(_AIM_HOLD / problem.sample_time + 0.5)


def record(plant: SimulatedPlant, pilot: Pilot, samples: int) -> tuple[Array, Array]:
    """Return the measurements of so many samples, and the commands that answered them."""
    states, commands = [], []
    for _ in range(samples):
        states.append(plant.measurement)
        commands.append(pilot(plant.state))
        plant.step(commands[-1])
    return np.array(states), np.array(commands)
