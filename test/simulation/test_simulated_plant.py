from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cmz_safe_control.errors import InputError
from cmz_safe_control.model.problem import DisturbanceEstimate, Problem
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope
from cmz_safe_control.simulation.simulated_plant import (
    DISTURBANCES,
    DifferentialDrive,
    LinearDynamics,
    SimulatedPlant,
)

A, B = np.array([[0.5, 0.1], [0.0, 0.4]]), np.array([[0.0], [1.0]])
PROBLEM = Problem(
    0.1,
    ("p", "v"),
    ("u",),
    Polytope.from_box([-1, -2], [1, 2]),
    Zonotope([[0.02, 0.01], [0.0, 0.03]], [0.01, 0.0]),
    Polytope.from_box([-1], [1]),
)
CALM = replace(PROBLEM, disturbance=Zonotope(np.zeros((2, 1)), np.zeros(2)))


def plant_for(problem, *arguments, **options):
    return SimulatedPlant(problem, LinearDynamics(problem, A, B), *arguments, **options)


def factors(plant, commands):
    """Recover each step's disturbance from the motion, in terms of the generators."""
    found = []
    for command in commands:
        before = plant.state
        plant.step([command])
        push = plant.state - A @ before - B[:, 0] * command - PROBLEM.disturbance.center
        found.append(np.linalg.solve(PROBLEM.disturbance.generators, push))
    return np.array(found)


def test_a_uniform_disturbance_fills_its_set_and_stays_in_it():
    drawn = factors(plant_for(PROBLEM, "uniform"), np.zeros(500))
    assert 0.95 < np.abs(drawn).max() <= 1 + 1e-9
    assert np.abs(drawn).mean() == pytest.approx(0.5, abs=0.05)


def test_a_vertex_disturbance_visits_every_corner_and_nothing_else():
    drawn = factors(plant_for(PROBLEM, "vertex"), np.zeros(100)).round(9)
    assert set(map(tuple, drawn)) == {(1, 1), (1, -1), (-1, 1), (-1, -1)}


@pytest.mark.parametrize("kind", ["uniform", "vertex"])
def test_the_seed_alone_fixes_the_disturbances(kind):
    still = factors(plant_for(PROBLEM, kind, seed=3), np.zeros(30))
    driven = factors(plant_for(PROBLEM, kind, seed=3), np.linspace(-1, 1, 30))
    assert np.allclose(still, driven)
    assert not np.allclose(still, factors(plant_for(PROBLEM, kind, seed=4), np.zeros(30)))


@pytest.mark.parametrize("side", [1, -1])
def test_the_adversary_pushes_towards_the_nearest_limit_and_hides_it(side):
    problem = replace(PROBLEM, estimation_error=np.array([0.05, 0.0]))
    plant = plant_for(problem, "adversarial", initial_state=[0.9 * side, 0])
    measured = plant.step([0])
    assert plant.state[0] == pytest.approx(0.01 + side * (0.45 + 0.03))
    assert measured[0] == pytest.approx(plant.state[0] - side * 0.05)


@pytest.mark.parametrize("kind", DISTURBANCES)
def test_the_estimation_error_keeps_to_its_bound(kind):
    bound = np.array([0.05, 0.01])
    plant = plant_for(replace(PROBLEM, estimation_error=bound), kind)
    errors = np.abs([plant.step([0.1]) - plant.state for _ in range(200)])
    assert (errors <= bound + 1e-12).all() and (errors.max(axis=0) > 0.9 * bound).all()


def test_a_delayed_command_acts_that_many_samples_later():
    plant = plant_for(replace(CALM, input_delay=2))
    assert [plant.step([command])[1] for command in (1, 0, 0)] == [0, 0, 1]


def test_the_operating_point_is_an_equilibrium():
    point = {"operating_state": np.array([0.5, 1.0]), "operating_input": np.array([0.3])}
    plant = plant_for(replace(CALM, input_delay=1, **point))
    assert np.allclose([plant.step([0.3]) for _ in range(3)], [0.5, 1.0])


def test_violations_are_counted_on_the_true_state_even_when_the_measurement_hides_them():
    problem = replace(CALM, estimation_error=np.array([0.0, 0.5]))
    plant = plant_for(problem, "adversarial", initial_state=[0, 2])
    assert plant.state_violations == 0
    assert problem.state_limits.contains(plant.step([1.3]))
    assert (plant.state_violations, plant.input_violations) == (1, 1)
    plant.step([-1.0])
    assert (plant.steps, plant.state_violations, plant.input_violations) == (2, 1, 1)


@pytest.mark.parametrize("turn_rate", [0.0, 1e-9, -0.7, 3.0])
def test_the_differential_drive_follows_its_differential_equation(turn_rate):
    def motion(_time, state):
        return [0.9 * 0.5 * np.sin(state[1]), 0.8 * turn_rate]

    exact = solve_ivp(motion, (0, 0.3), [0.1, 0.4], rtol=1e-11, atol=1e-13).y[:, -1]
    drive = DifferentialDrive(0.3, speed_gain=0.9, turn_gain=0.8, speed=0.5)
    assert drive(np.array([0.1, 0.4]), np.array([turn_rate])) == pytest.approx(exact, abs=1e-9)


def test_what_cannot_be_simulated_is_refused_by_name():
    with pytest.raises(InputError, match="a, row by row, must have size 4"):
        LinearDynamics(PROBLEM, [1, 0, 0], B)
    with pytest.raises(InputError, match="uniform, vertex, adversarial"):
        plant_for(PROBLEM, "gaussian")
    with pytest.raises(InputError, match="disturbance_bound"):
        plant_for(replace(PROBLEM, disturbance=DisturbanceEstimate()))
