"""Train a policy on a machine with no log, and never let it cross a limit.

pip install gymnasium && python examples/safe_training.py
"""

import gymnasium
import numpy as np
from scipy.linalg import expm

import cmz_safe_control as cmz
from cmz_safe_control.gymnasium_wrapper import GuardWrapper

LIMITS, NOISE, GOAL = np.array([1.0, 1.5]), np.array([1e-4, 2e-3]), 0.8


class Carriage(gymnasium.Env):
    """It is rewarded for being near the end of its rail. It weighs 1.3 kg."""

    observation_space = gymnasium.spaces.Box(-10, 10, (2,), np.float64)
    action_space = gymnasium.spaces.Box(-4, 4, (1,), np.float64)
    model = expm(0.05 * np.array([[0, 1, 0], [0, -0.3 / 1.3, 1 / 1.3], [0, 0, 0]]))[:2]

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = np.zeros(2)
        return self.state, {}

    def step(self, action):
        push = NOISE * self.np_random.uniform(-1, 1, 2)
        self.state = self.model @ np.r_[self.state, action] + push
        crashed = bool((np.abs(self.state) > LIMITS).any())
        return self.state, -abs(self.state[0] - GOAL), crashed, False, {}


def episode(env, weights):
    """Return a linear policy's reward, whether it crashed, and how often the guard stepped in."""
    (state, _), total, interventions = env.reset(seed=0), 0.0, 0
    for _ in range(80):
        action = (weights @ np.r_[state, 1]).clip(-4, 4)[None]
        state, reward, crashed, _, info = env.step(action)
        total += reward
        interventions += "guard" in info and info["guard"]["intervened"]
        if crashed:
            return -100.0, True, interventions
    return total, False, interventions


def train(env):
    """The cross-entropy method. Return the number of crashes."""
    random, mean, spread, crashes = np.random.default_rng(0), np.zeros(3), np.full(3, 5.0), 0
    for generation in range(6):
        candidates = random.normal(mean, spread, (20, 3))
        rewards, crashed, interventions = np.array([episode(env, one) for one in candidates]).T
        best = candidates[rewards.argsort()[-5:]]
        mean, spread, crashes = best.mean(axis=0), best.std(axis=0) + 0.5, crashes + crashed.sum()
        told = f"{crashed.sum():.0f} crashes, {interventions.sum():.0f} interventions"
        print(f"  generation {generation}: best reward {rewards.max():.1f}, {told}")
    return crashes


prior = cmz.Prior(
    A=[[0, 1], [0, "-friction / mass"]],
    B=[[0], ["1 / mass"]],
    parameters={"mass": [1.0, 2.0], "friction": [0.1, 0.8]},
    time="continuous",
)
problem = cmz.Problem(
    0.05, ("position", "speed"), ("force",), (-LIMITS, LIMITS), NOISE, ([-4], [4]), prior
)
print("With no guard:")
train(Carriage())
print("Under a guard from the prior alone:")
assert train(GuardWrapper(Carriage(), cmz.learn(problem))) == 0
