"""Random stable machines, and logs of them with one planted trouble each."""

import numpy as np

from cmz_safe_control import Problem, Transitions
from cmz_safe_control.model.problem import DisturbanceEstimate
from cmz_safe_control.sets.polytope import Polytope


def held_commands(rng, count, inputs, longest):
    """Return random commands within ±1, each held for up to so many samples."""
    columns = [
        np.repeat(rng.uniform(-1, 1, count), rng.integers(1, longest + 1, count))[:count]
        for _ in range(inputs)
    ]
    return np.column_stack(columns)


def random_machine(rng, inputs):
    """Return A and B of lags or damped oscillators, whose states settle within about ±1."""
    n = int(rng.integers(inputs, 4))
    a = np.diag(rng.uniform(0.5, 0.95, n))
    if n > 1 and rng.random() < 0.5:
        turn = rng.uniform(0.1, 0.4)
        a[:2, :2] = a[0, 0] * np.array(
            [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
        )
    settled = rng.uniform(0.3, 1, (n, inputs)) * rng.choice([-1, 1], (n, inputs))
    return a, (np.eye(n) - a) @ settled


def respond(a, b, acting, rng, noise):
    """Return the states under the commands that really act."""
    states = np.zeros((len(acting), len(a)))
    disturbances = noise * np.abs(b).sum(axis=1) * rng.uniform(-1, 1, states.shape)
    for k in range(len(acting) - 1):
        states[k + 1] = a @ states[k] + b @ acting[k] + disturbances[k]
    return states


def problem_for(states, commands, reach=None, **keys):
    reach = np.abs(states).max(axis=0) if reach is None else reach
    ones = np.ones(commands.shape[1])
    return Problem(
        0.1,
        tuple(f"x{k}" for k in range(len(reach))),
        tuple(f"u{k}" for k in range(len(ones))),
        Polytope.from_box(-reach, reach),
        DisturbanceEstimate(),
        Polytope.from_box(-ones, ones),
        **keys,
    )


def planted(trouble, seed):
    """Return a problem and its data. The trouble may be "none"."""
    rng = np.random.default_rng([seed, *trouble.encode()])
    inputs = 2 if trouble == "together" else int(rng.integers(1, 3))
    a, b = random_machine(rng, inputs)
    commands = held_commands(rng, int(rng.integers(400, 1500)), inputs, rng.choice([1, 5, 30]))
    if trouble == "together":
        own = rng.choice([0, 0.002, 0.02]) * commands[:, 1]
        commands[:, 1] = rng.uniform(0.4, 0.95) * rng.choice([-1, 1]) * commands[:, 0] + own
    acting = commands.copy()
    if trouble == "lag":
        pole = rng.uniform(0.6, 0.95)
        for k in range(1, len(acting)):
            acting[k] = pole * acting[k - 1] + (1 - pole) * commands[k]
    elif trouble in ("dead time", "clock"):
        acting = np.roll(commands, rng.integers(1, 5) * (1 if trouble == "dead time" else -1), 0)
    elif trouble == "saturation":
        acting[:, 0] = acting[:, 0].clip(-rng.uniform(0.3, 0.7), rng.uniform(0.3, 0.7))
    if trouble == "velocity":
        stiffness, damping = rng.uniform(0.005, 0.05), rng.uniform(0.02, 0.2)
        a = np.array([[1 - stiffness / 2, 1], [-stiffness, 1 - damping]])
        b = stiffness * np.outer([0.5, 1], rng.uniform(0.3, 1, inputs))
    states = respond(a, b, acting, rng, rng.choice([0.003, 0.01, 0.03]))
    states += rng.choice([0, 0.003]) * np.abs(b).sum(axis=1) * rng.normal(size=states.shape)
    states = states[:, :1] if trouble == "velocity" else states
    states = states * 10 ** rng.uniform(-2, 2, states.shape[1])
    problem = problem_for(states, commands)
    if trouble == "units":
        states[:, rng.integers(states.shape[1])] *= rng.choice([57.3, 100, 1000])
    return problem, Transitions.from_run(states, commands)
