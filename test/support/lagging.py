"""A tank whose valve lags, so that one measured state needs a history of two."""

import numpy as np

from cmz_safe_control import Transitions
from cmz_safe_control.files.problem_file import problem_from_dict

KEEP, GAIN, LAG, NOISE = 0.95, 0.2, 0.5, 0.0005
# Without the valve, level+ = THETA · (level, the level before, the command before, the command).
THETA = np.array([KEEP + LAG, -KEEP * LAG, 0.0, GAIN * (1 - LAG)])


def problem_text(estimated, **changes):
    stated = {"bound": [NOISE * (1 + LAG)]}
    return {
        "format": 1,
        "sample_time": 0.1,
        "states": ["level"],
        "inputs": ["valve"],
        "history": 2,
        "state_limits": {"lower": [-1], "upper": [1]},
        "input_limits": {"lower": [-1], "upper": [1]},
        "disturbance": {"estimate": {"margin": 1.2}} if estimated else stated,
        **changes,
    }


def problem(estimated, **changes):
    return problem_from_dict(problem_text(estimated, **changes), "the test's problem")


class Tank:
    """`run` returns the steps of each segment, counted from its own start, as a user would."""

    def __init__(self, seed=0):
        self.level, self._valve = np.zeros(1), np.zeros(1)
        self.random = np.random.default_rng(seed)
        self.past = []

    def step(self, command):
        self.past.append((self.level, np.array(command, dtype=float)))
        self._valve = LAG * self._valve + (1 - LAG) * np.clip(command, -1, 1)
        self.level = KEEP * self.level + GAIN * self._valve + self.random.uniform(-NOISE, NOISE)

    def run(self, count, controller):
        for _ in range(count):
            self.step(controller(self.level))
        return self.steps(count)

    def steps(self, count):
        levels, commands = zip(*self.past[-count:], strict=True)
        return Transitions.from_run([*levels, self.level], commands)

    def stir(self, count, size):
        """Run under random commands of this size, and enough feedback to stay inside the limits."""
        return self.run(count, lambda x: np.clip(size * self.random.uniform(-1, 1) - x / 4, -1, 1))
