"""A fence of 200 corners: learning it, and deciding under a driver who keeps hitting it."""

import time
from collections.abc import Iterator

import numpy as np

from cmz_safe_control import Guard, Problem, Transitions, learn
from cmz_safe_control.arrays import Array
from cmz_safe_control.model.fence import Fence
from cmz_safe_control.sets.polytope import Polytope

from .report import DisagreementError, Row, duration

_CORNERS = 200
_SAMPLE_TIME = 0.05
_TARGET = 1e-3  # seconds, for the median decision
_LOWER, _UPPER = np.array([-0.4, -1.5]), np.array([0.8, 1.5])
_LAG, _ACCELERATION = 0.15, np.array([1.0, 3.2])
_NOISE = np.array([0.001, 0.001, 0.002, 0.003, 0.01])


def measure(quick: bool) -> Iterator[Row]:
    random = np.random.default_rng(0)
    problem, log = _problem(), _log(random, 1200 if quick else 2400)
    began = time.perf_counter()
    certificate = learn(problem, log)
    yield Row(f"Learn a fence from {len(log):,} steps", duration(time.perf_counter() - began))

    state: Array = np.zeros(5)
    guard, nominals = Guard(certificate), _joystick(random)
    seconds, intervened, positions = [], [], []
    for _ in range(600 if quick else 10_000):
        measured, nominal = _measured(state, random), next(nominals)
        began = time.perf_counter()
        answer = guard.step(measured, nominal)
        seconds.append(time.perf_counter() - began)
        state = _moved(state, answer.command)
        intervened.append(answer.intervened)
        positions.append(state[:2])
    if certificate.fence.gaps(positions).min() < 0:
        raise DisagreementError("the robot crossed its fence")
    work, times = f"Guard.step with a fence of {_CORNERS} corners", np.array(seconds)
    for which, chosen in (("median", times), ("median when it intervenes", times[intervened])):
        median = float(np.median(chosen))
        yield Row(
            f"{work}, {which}", duration(median), target=duration(_TARGET), met=median < _TARGET
        )
    yield Row(f"{work}, p99", duration(float(np.quantile(times, 0.99))))


def _problem() -> Problem:
    """Return a flower so small that many of its edges are always within a stop's reach."""
    angles = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
    corners = (1.8 + 0.4 * np.sin(7 * angles))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    return Problem.fenced(
        _SAMPLE_TIME,
        ("x", "y", "yaw", "speed", "turn_rate"),
        ("forward", "turn"),
        Fence(corners, radius=0.2),
        Polytope.from_box(_LOWER, _UPPER),
        estimation_error=_NOISE,
    )


def _log(random: np.random.Generator, samples: int) -> Transitions:
    state: Array = np.zeros(5)
    nominals, states, commands = _joystick(random), [], []
    for _ in range(samples + 1):
        states.append(_measured(state, random))
        commands.append(next(nominals))
        state = _moved(state, commands[-1])
    return Transitions.from_run(states, commands)


def _joystick(random: np.random.Generator) -> Iterator[Array]:
    while True:
        speed = random.choice([_LOWER[0], 0.0, _UPPER[0], _UPPER[0]])
        turn = random.choice([_LOWER[1], 0.0, 0.0, _UPPER[1]])
        yield from [np.array([speed, turn])] * int(random.integers(10, 60))


def _measured(state: Array, random: np.random.Generator) -> Array:
    return state + _NOISE * random.uniform(-1, 1, len(state))


def _moved(state: Array, command: Array) -> Array:
    change = _SAMPLE_TIME * np.clip((command - state[3:]) / _LAG, -_ACCELERATION, _ACCELERATION)
    travel, turn = _SAMPLE_TIME * (state[3:] + change / 2)
    heading = state[2] + turn / 2
    return state + np.r_[travel * np.cos(heading), travel * np.sin(heading), turn, change]
