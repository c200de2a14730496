"""Linear machines whose truth a test knows, behind sensors, a delay and hidden states."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy.linalg import solve_discrete_are

from benchmarks.springs import spring_plant
from cmz_safe_control import Problem, Transitions, learn
from cmz_safe_control.model.problem import DisturbanceEstimate
from cmz_safe_control.sets.matrix_zonotope import MatrixZonotope
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope

CART = np.array([[1, 0.1, 0.005], [0, 1, 0.1]])


@dataclass
class Machine:
    """`x+ = plant·[x; u] + noise_gain·w` with |w| ≤ 1. The problem's states are the first of x."""

    problem: Problem
    plant: np.ndarray
    noise_gain: np.ndarray
    seed: int = 0
    x: np.ndarray = field(init=False)

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        self.x = np.zeros(len(self.plant))
        self.in_flight = [np.zeros(len(self.problem.inputs))] * self.problem.input_delay

    @property
    def truth(self):
        return self.x[: len(self.problem.states)]

    def measure(self, worst=False):
        noise = self.random.uniform(-1, 1, len(self.truth))
        return self.truth + self.problem.estimation_error * (np.sign(noise) if worst else noise)

    def step(self, command, w=None):
        w = self.random.uniform(-1, 1, self.noise_gain.shape[1]) if w is None else w
        acting, *self.in_flight = [*self.in_flight, command]
        self.x = self.plant @ np.r_[self.x, acting] + self.noise_gain @ w

    def keeps_limits(self, command):
        problem = self.problem
        return problem.state_limits.contains(self.truth, 0) and problem.input_limits.contains(
            command, 0
        )

    def regulator(self):
        n = len(self.plant)
        a, b = self.plant[:, :n], self.plant[:, n:]
        cost = 10 * np.eye(b.shape[1])
        value = solve_discrete_are(a, b, np.eye(n), cost)
        return -np.linalg.solve(cost + b.T @ value @ b, b.T @ value @ a)

    def record(self, count, dither=0.6, controller=None):
        """Return a log under a gentle regulator, with a dither that is held now and then."""
        gain, states, commands = self.regulator(), [], []
        lower, upper = self.problem.input_limits.bounding_box()
        for k in range(count):
            if k == 0 or self.random.random() < 0.5:
                excitation = dither * self.random.uniform(lower, upper)
            states.append(self.measure())
            nominal = (
                gain @ self.x + excitation if controller is None else controller(k, states[-1])
            )
            commands.append(self.problem.input_limits.nearest(nominal))
            self.step(commands[-1])
        return Transitions.from_run(states, commands, self.problem.input_delay)

    def anew(self, seed=1, **changes):
        return replace(self, seed=seed, problem=replace(self.problem, **changes))


def box(*half):
    return Polytope.from_box(-np.array(half, float), np.array(half, float))


def machine(plant, bound, seen=None, input_reach=2.0, **keys):
    """Return a machine with limits of ±1, whose whole state a box of `bound` disturbs."""
    plant, bound = np.array(plant, float), np.array(bound, float)
    n, m = seen or len(plant), plant.shape[1] - len(plant)
    keys = {
        "state_limits": box(*[1] * n),
        "input_limits": box(*[input_reach] * m),
        "disturbance": Zonotope.from_box(-bound[:n], bound[:n]),
        "history": 1,
    } | keys
    names = ("position", "speed") if n == 2 else tuple(f"x{k}" for k in range(n))
    problem = Problem(0.1, names, tuple(f"u{k}" for k in range(m)), **keys)
    return Machine(problem, plant, np.diag(bound))


def cart(**keys):
    return machine(CART, [1e-3, 5e-3], **keys)


def estimated_cart(**keys):
    """Return a cart of which only the position is measured, with noise."""
    keys = {
        "history": "auto",
        "disturbance": DisturbanceEstimate(),
        "estimation_error": [1e-3],
    } | keys
    return machine(CART, [0, 2e-3], seen=1, **keys)


def chain(masses, prior_radius=None):
    plant = spring_plant(masses)
    prior = prior_radius and MatrixZonotope.from_interval(plant + prior_radius / 2, prior_radius)
    return machine(plant, np.repeat([1e-4, 1e-3], masses), prior=prior)


def chain_of_positions(masses):
    """Return a chain whose velocities are hidden. Noise reaches the positions a sample later."""
    plant, noise_gain = spring_plant(masses), np.repeat([0, 1e-3], masses)
    shown = np.abs(plant[:masses, masses : 2 * masses]) @ noise_gain[masses:]
    return machine(
        plant, noise_gain, masses, history=2, disturbance=Zonotope.from_box(-shown, shown)
    )


@cache
def learned(build, *arguments, count=600):
    """Return a machine, its log and its certificate, learned once."""
    built = build(*arguments)
    log = built.record(count)
    return built, log, learn(built.problem, log)
