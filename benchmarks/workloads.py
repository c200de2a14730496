"""Seeded problems and logs to measure on."""

import json
from pathlib import Path

import numpy as np

from cmz_safe_control import Problem, Transitions, load_log, load_problem
from cmz_safe_control.arrays import Array
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope

CASES = Path(__file__).resolve().parents[1] / "test" / "cases"
_COLLECTING_GAIN = np.array([[0.42, -0.61]])


def stored(name: str) -> tuple[Problem, Transitions, Array]:
    """Return a stored case's problem, log and true plant."""
    problem = load_problem(CASES / name / "problem.yaml")
    plant = json.loads((CASES / name / "expected.json").read_text())["true_plant"]
    return problem, load_log(CASES / name / "log.csv", problem), np.array(plant)


def run(problem: Problem, plant: Array, gain: Array, dither: float, steps: int) -> Transitions:
    """Return a run from rest under feedback and dither, with a uniform disturbance."""
    noise, rng = problem.disturbance, np.random.default_rng(0)
    assert isinstance(noise, Zonotope)
    disturbances = rng.uniform(-1, 1, (steps, noise.generators.shape[1])) @ noise.generators.T
    inputs = rng.uniform(-dither, dither, (steps, len(gain)))
    states = np.zeros((steps + 1, len(plant)))
    for k in range(steps):
        inputs[k] += gain @ states[k]
        states[k + 1] = plant @ np.concatenate([states[k], inputs[k]]) + disturbances[k]
    return Transitions.from_run(states, inputs)


def paper_run(steps: int) -> tuple[Problem, Transitions]:
    """Return the paper's example with a log of any length."""
    problem, _, plant = stored("paper_t15")
    return problem, run(problem, plant, _COLLECTING_GAIN, 3.0, steps)


def chain(states: int) -> tuple[Problem, Transitions]:
    """Return a row of coupled tanks, every other one with a pump, whose box is contractive."""
    inputs = states // 2
    coupling = 0.6 * np.eye(states) + 0.15 * (np.eye(states, k=1) + np.eye(states, k=-1))
    plant = np.hstack([coupling + np.diag(np.resize([0.5, 0], states)), np.eye(states)[:, ::2]])
    ones = np.ones(states)
    problem = Problem(
        0.1,
        tuple(f"level{k}" for k in range(states)),
        tuple(f"pump{k}" for k in range(inputs)),
        Polytope.from_box(-ones, ones),
        Zonotope.from_box(-0.005 * ones, 0.005 * ones),
        Polytope.from_box(-ones[:inputs], ones[:inputs]),
    )
    return problem, run(problem, plant, -0.5 * np.eye(states)[::2], 0.5, 1000)
