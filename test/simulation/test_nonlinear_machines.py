from itertools import islice

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cmz_safe_control.files.problem_file import load_problem
from cmz_safe_control.sets.zonotope import Zonotope
from cmz_safe_control.simulation.cart_pole import CartPole
from cmz_safe_control.simulation.examples import example_folder
from cmz_safe_control.simulation.pilots import joystick, own_pilot, record
from cmz_safe_control.simulation.simulated_plant import SimulatedPlant
from cmz_safe_control.simulation.wheeled_robot import WheeledRobot

PENDULUM, ROVER = (load_problem(example_folder(n) / "problem.yaml") for n in ("pendulum", "rover"))


def plant_for(problem, dynamics, **options):
    size = len(problem.states)
    calm = Zonotope(np.zeros((size, 1)), np.zeros(size))
    return SimulatedPlant(problem, dynamics, disturbance_set=calm, **options)


def robot():
    return WheeledRobot(0.05, 0.1, np.array([1.0, 4.0]), np.array([0.9, 0.8]))


def test_the_cart_and_pole_follow_lagranges_equations_far_from_upright():
    cart, pole, half = 1.0, 0.2, 0.4

    def motion(time, state):
        _, angle, speed, rate = state
        force, coupling = 3 * (1 - np.exp(-time / 0.05)), pole * half * np.cos(angle)
        masses = [[cart + pole, coupling], [coupling, 4 / 3 * pole * half**2]]
        swing = pole * half * np.sin(angle)
        disturbances = [force - 0.5 * speed + swing * rate**2, swing * 9.81]
        return [speed, rate, *np.linalg.solve(masses, disturbances)]

    exact = solve_ivp(motion, (0, 1), [0, 0.5, 0, 0], rtol=1e-10, atol=1e-12).y[:2, -1]
    machine, state = CartPole(0.02, 0.05), np.array([0, 0.5])
    for _ in range(50):
        state = machine(state, np.array([3.0]))
    assert state == pytest.approx(exact, abs=1e-5) and abs(exact[1]) > 2


def test_the_robot_follows_its_ramp_its_lag_and_its_heading():
    def motion(time, state):
        _, _, yaw, speed, turn = state
        aims = 0.9 * min(time, 0.8), 0.8 * min(4 * time, 1.0)
        return [speed * np.cos(yaw), speed * np.sin(yaw), turn, *(aims - state[3:]) / 0.1]

    exact = solve_ivp(motion, (0, 3), np.zeros(5), rtol=1e-9, atol=1e-11).y[:, -1]
    machine, state = robot(), np.zeros(5)
    for _ in range(60):
        state = machine(state, np.array([0.8, 1.0]))
    assert state == pytest.approx(exact, abs=0.01)


def test_a_robot_violates_its_fence_with_its_rim_and_never_by_turning():
    plant = plant_for(ROVER, robot(), initial_state=[2.7, -1, 40.0, 0, 0])
    assert plant.state_violations == 0
    for start in ([2.85, -1, 0, 0, 0], [-0.9, 0.8, 0, 0, 0]):
        assert plant_for(ROVER, robot(), initial_state=start).state_violations == 1


def test_the_joystick_repeats_with_its_seed_and_reaches_both_ends_and_rest():
    first, again, other = (
        np.array(list(islice(joystick(ROVER, 0.2, seed), 400))) for seed in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).any()
    assert {-0.5, 0, 1} < set(first[:, 0]) and {-1.5, 0, 1.5} < set(first[:, 1])
    assert all(ROVER.input_limits.contains(command, 0.0) for command in first)


def test_the_poles_own_controller_keeps_it_up_and_travels_the_rail():
    machine = CartPole(0.02, 0.05)
    plant = plant_for(PENDULUM, machine)
    states, _ = record(plant, own_pilot(PENDULUM, machine, 0), 1000)
    assert plant.state_violations == plant.input_violations == 0 and np.ptp(states[:, 0]) > 1
