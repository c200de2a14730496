"""A differential drive for the fence's tests. It shares no code or model form with the package."""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import cache
from itertools import cycle

import numpy as np

from cmz_safe_control import Transitions, learn
from cmz_safe_control.files.problem_file import problem_from_dict

ROOM = [[-3, -2], [3, -2], [3, 0.5], [0.5, 0.5], [0.5, 3], [-3, 3]]
PILLAR = [[-1.8, 0.6], [-1.2, 0.6], [-1.2, 1.2], [-1.8, 1.2]]
RADIUS = 0.2
TICK = 0.01  # seconds, of the integration


@dataclass(frozen=True)
class Build:
    """The command waits, is ramped, and drives a motor that lags and saturates.

    With `coasting`, only a reverse command brakes harder than that. With `half_track`, each wheel
    saturates by itself. The pose is measured `offset` ahead of the axle.
    """

    sample_time: float = 0.05
    delay: float = 0.03
    ramp: float = 100.0
    lag: float = 0.15
    braking: float = 1.0
    gain: float = 1.0
    lower: tuple = (-0.4, -1.5)
    upper: tuple = (0.8, 1.5)
    noise: tuple = (0.001, 0.001, 0.002, 0.003, 0.01)
    coasting: float = 0.0
    half_track: float = 0.0
    offset: float = 0.0


class Base:
    def __init__(self, build=None, pose=(0.0, -1.0, 0.0), seed=0):
        self.build, self.random = build or Build(), np.random.default_rng(seed)
        self.state = [*pose, 0.0, 0.0]
        self._aims = [0.0, 0.0]
        self._waiting = deque([(0.0, 0.0)] * round(self.build.delay / TICK))

    @property
    def place(self):
        x, y, yaw = self.state[:3]
        return [x + self.build.offset * math.cos(yaw), y + self.build.offset * math.sin(yaw)]

    def measure(self):
        state = self.place + self.state[2:] + self.build.noise * self.random.uniform(-1, 1, 5)
        state[2] = math.remainder(state[2], math.tau)
        return state

    def step(self, command):
        for _ in range(round(self.build.sample_time / TICK)):
            self.tick(command)

    def tick(self, command):
        build, state = self.build, self.state
        self._waiting.append((float(command[0]), float(command[1])))
        for channel, wanted in enumerate(self._waiting.popleft()):
            most = TICK * (1, 3)[channel] * build.ramp
            self._aims[channel] += _limited(wanted - self._aims[channel], most)
        speeding, turning = self._accelerations()
        state[3] += TICK * speeding
        state[4] += TICK * turning
        state[0] += TICK * state[3] * math.cos(state[2])
        state[1] += TICK * state[3] * math.sin(state[2])
        state[2] += TICK * state[4]

    def _accelerations(self):
        build, speed = self.build, self.state[3]
        drive, turn = ((build.gain * self._aims[k] - self.state[3 + k]) / build.lag for k in (0, 1))
        if build.half_track:
            left = _limited(drive - build.half_track * turn, build.braking)
            right = _limited(drive + build.half_track * turn, build.braking)
            return (left + right) / 2, (right - left) / 2 / build.half_track
        coasts = build.coasting and drive * speed < 0 <= self._aims[0] * speed
        most = build.coasting if coasts else build.braking
        return _limited(drive, most), _limited(turn, 3 * build.braking)

    def change(self, **changes):
        self.build = replace(self.build, **changes)


def _limited(value, most):
    return max(-most, min(most, value))


def joystick(build, seed, hold=(0.3, 3.0)):
    """Yield a command for each sample, for ever: mostly full scale or zero, held for a while."""
    random, (back, right), (ahead, left) = np.random.default_rng(seed), build.lower, build.upper
    while True:
        speed = random.choice([back, 0, ahead, ahead, random.uniform(back, ahead)])
        turn = random.choice([0, 0, right, left, random.uniform(right, left)])
        for _ in range(round(random.uniform(*hold) / build.sample_time)):
            yield np.array([speed, turn])


def record(build, seconds=90, seed=0, commands=None):
    """Return the states and commands of a drive with no fence."""
    base, commands = Base(build, seed=seed), commands or joystick(build, seed)
    states, sent = [], []
    for _ in range(round(seconds / build.sample_time)):
        states.append(base.measure())
        sent.append(next(commands))
        base.step(sent[-1])
    return np.array(states), np.array(sent)


def problem_for(build, fence=(), **keys):
    document = {
        "sample_time": build.sample_time,
        "states": ["x", "y", "yaw", "speed", "turn_rate"],
        "inputs": ["drive", "steer"],
        "input_limits": {"lower": list(build.lower), "upper": list(build.upper)},
        "estimation_error": {"bound": list(build.noise)},
        "fence": {"inside": ROOM, "keep_out": [PILLAR], "radius": RADIUS, **dict(fence)},
    }
    return problem_from_dict(document | keys, "problem.yaml")


def scripted(build, legs):
    """Yield each leg's speed and turn for its seconds, round and round."""
    for speed, turn, seconds in cycle(legs):
        yield from [np.array([speed, turn], dtype=float)] * round(seconds / build.sample_time)


def certificate_for(build, commands=None):
    return learn(problem_for(build), Transitions.from_run(*record(build, commands=commands)))


@cache
def usual_log():
    return Transitions.from_run(*record(Build()))


@cache
def usual_certificate():
    return learn(problem_for(Build()), usual_log())


def drive(base, guard, nominals, samples, downstream=lambda command: command):
    """Return the answers, the nominal commands and the true gaps after them."""
    answers, asked, places = [], [], []
    for _ in range(samples):
        asked.append(np.array(next(nominals), dtype=float))
        answers.append(guard.step(base.measure(), asked[-1]))
        base.step(downstream(answers[-1].command))
        places.append(base.place)
    return answers, np.array(asked), guard.certificate.problem.fence.gaps(places)
