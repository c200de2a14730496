"""Machines with nonlinear terms whose truth a test knows."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from support.linear_machines import Machine, box

from cmz_safe_control import DisturbanceEstimate, Problem, Transitions, Zonotope, learn


@dataclass
class NonlinearMachine(Machine):
    """A linear machine, to whose next state `added(x, acting)` is added."""

    added: object = None

    def step(self, command, w=None):
        extra = self.added(self.x, [*self.in_flight, command][0])
        super().step(command, w)
        self.x = self.x + extra


def swing(**keys):
    """Return a link under gravity, whose limits of ±1 are two radians."""
    plant, bound = np.array([[1, 0.1, 0.005], [0, 0.97, 0.1]]), np.array([2e-4, 2e-3])
    keys = {
        "state_limits": box(1, 1),
        "input_limits": box(2),
        "disturbance": Zonotope.from_box(-bound, bound),
        "history": 1,
        "terms": ["sin(2 * angle)"],
    } | keys
    problem = Problem(0.1, ("angle", "rate"), ("torque",), **keys)

    def gravity(x, _):
        return -np.array([0.004, 0.08]) * np.sin(2 * x[0])

    return NonlinearMachine(problem, plant, np.diag(bound), added=gravity)


def estimated_swing(**keys):
    known = {"history": "auto", "disturbance": DisturbanceEstimate()}
    return swing(**known | {"estimation_error": [5e-4, 2e-3]} | keys)


FORMS = {
    "sin(2 * {a})": lambda a, b: np.sin(2 * a),
    "{a} * {b}": lambda a, b: a * b,
    "{a} * abs({a})": lambda a, b: a * abs(a),
    "tanh(3 * {a})": lambda a, b: np.tanh(3 * a),
    "exp({a}) * {b}": lambda a, b: np.exp(a) * b,
    "sqrt({a} + 2)": lambda a, b: np.sqrt(max(a + 2, 0)),
    "{b} / (2 + {a}^2)": lambda a, b: b / (2 + a**2),
    "{a} * sqrt({a}^2 + {b}^2)": lambda a, b: a * np.hypot(a, b),
}


def random_machine(seed, n, **keys):
    """Return a machine of n states and two terms, with a stated bound."""
    random, m = np.random.default_rng([seed, n]), -(-n // 2)
    a = 0.8 * np.eye(n) + random.normal(0, 0.2, (n, n))
    a *= random.uniform(0.8, 1.02) / np.abs(np.linalg.eigvals(a)).max()
    b = random.uniform(0.15, 0.4, (n, m)) * random.choice([-1, 1], (n, m))
    names = [f"x{k}" for k in range(n)] + [f"u{k}" for k in range(m)]
    picked = [
        (text, random.integers(n), random.integers(n, n + m) if n == 1 else random.integers(n + m))
        for text in random.choice(list(FORMS), 2, replace=False)
    ]
    weights, bound = random.uniform(-0.1, 0.1, (n, 2)) / n, random.uniform(1e-3, 3e-3, n)

    def terms(point):
        return np.array([FORMS[text](point[one], point[other]) for text, one, other in picked])

    def added(x, u):
        return weights @ (terms(np.r_[x, u]) - terms(np.zeros(n + m)))

    keys = {"input_limits": box(*[1] * m), "history": 1} | keys
    texts = [text.format(a=names[one], b=names[other]) for text, one, other in picked]
    problem = Problem(0.1, names[:n], names[n:], box(*[1] * n), bound, terms=texts, **keys)
    return NonlinearMachine(problem, np.c_[a, b], np.diag(bound), seed, added=added)


def tour(built, count):
    """Return a log in which the machine's regulator visits the whole of its limits."""
    gain, n, states, commands = built.regulator(), len(built.x), [], []
    lower, upper = built.problem.input_limits.bounding_box()
    for k in range(count):
        if k % 25 == 0:
            push = 0.7 * built.random.uniform(lower, upper)
        states.append(built.measure())
        nominal = gain @ built.x[:n] + push + 0.5 * built.random.uniform(lower, upper)
        commands.append(built.problem.input_limits.nearest(nominal))
        built.step(commands[-1])
    return Transitions.from_run(states, commands, built.problem.input_delay)


def certified(built, count=600):
    """Return the machine anew, its log and its certificate."""
    log = tour(replace(built), count)
    return built.anew(), log, learn(built.problem, log)


@cache
def _learned(build):
    return certified(build())


def learned(build):
    """The same, learned once."""
    built, log, certificate = _learned(build)
    return built.anew(), log, certificate
