"""Why no seed takes an example that collects its own samples past its limits.

While collecting, the reachable set is inside them. After that the certificate holds, because the
true plant is in the prior and the disturbance, with any linearisation error, is within its bound.
"""

from itertools import product

import numpy as np
import pytest
from support.simulation import example_parameters

from cmz_safe_control.diagnosis.causes import learn
from cmz_safe_control.errors import InputError
from cmz_safe_control.files.problem_file import load_problem
from cmz_safe_control.model.transitions import Transitions
from cmz_safe_control.sets.zonotope import Zonotope
from cmz_safe_control.simulation.examples import EXAMPLES, example_folder
from cmz_safe_control.simulation.simulated_plant import (
    DISTURBANCES,
    DifferentialDrive,
    LinearDynamics,
    SimulatedPlant,
)
from cmz_safe_control.supervisor.certificate_store import CheckedCertificate
from cmz_safe_control.supervisor.settings import SupervisorSettings
from cmz_safe_control.supervisor.supervisor import Supervisor

COLLECTING = [name for name in EXAMPLES if "dither" in example_parameters(name, "controller")]


class Example:
    def __init__(self, name):
        self.problem = problem = load_problem(example_folder(name) / "problem.yaml")
        self.plant = plant = example_parameters(name, "plant")
        self.controller = example_parameters(name, "controller")
        self.offline_samples = example_parameters(name, "learner")["offline_samples"]
        self.bumps = None
        if "a" in plant:
            self.dynamics = LinearDynamics(problem, plant["a"], plant["b"])
            self.a, self.b = self.dynamics.a, self.dynamics.b
            return
        period, speed = problem.sample_time, float(self.controller["twist_constants"][0][9:])
        self.dynamics = DifferentialDrive(period, plant["speed_gain"], plant["turn_gain"], speed)
        self.bumps = Zonotope(np.diag(plant["disturbance_bound"]), np.zeros(2))
        ahead, turn = plant["speed_gain"] * speed * period, plant["turn_gain"] * period
        self.a, self.b = np.array([[1, ahead], [0, 1]]), np.array([[ahead * turn / 2], [turn]])


def run_loop(example, seed, disturbance, steps):
    """Collect, learn once and go on through the filter, as the nodes do; return the plant."""
    problem = example.problem
    names = ("bootstrap_gain", "dither", "exploration")
    chosen = {name: example.controller.get(name, ()) for name in names}
    settings = SupervisorSettings.for_problem(problem, seed=seed, **chosen)
    supervisor = Supervisor(problem, settings)
    supervisor.activate(0)
    plant = SimulatedPlant(problem, example.dynamics, disturbance, seed, None, example.bumps)
    taken = []
    for count in range(1, steps + 1):
        now = count * settings.sample_time
        if "nominal_amplitude" in example.plant:
            supervisor.set_nominal(example.plant["nominal_amplitude"], now)
        taken.append(supervisor.sent(supervisor.decide(plant.measurement, now, now), now))
        plant.step(taken[-1].input)
        if count == example.offline_samples + 1:
            log = Transitions.from_run([s.state for s in taken], [s.input for s in taken])
            supervisor.store.offer(CheckedCertificate.check(learn(problem, log), problem), 0, 1)
    assert taken[-1].mode.value == "certified"
    return plant


@pytest.mark.parametrize("name", COLLECTING)
def test_no_dither_and_no_disturbance_can_reach_a_limit_while_collecting(name):
    example = Example(name)
    problem, dither = example.problem, np.diag(example.controller["dither"])
    assert "initial_state" not in example.plant and not problem.operating_state.any()
    gain = np.reshape(example.controller["bootstrap_gain"], example.b.T.shape)
    rows = problem.state_limits.H / problem.state_limits.h[:, None]
    reach = np.zeros(len(rows))
    if problem.input_limits is not None:
        input_rows = problem.input_limits.H / problem.input_limits.h[:, None]
        rows = np.vstack([rows, input_rows @ gain])
        reach = np.r_[reach, np.abs(input_rows @ dither).sum(axis=1)]
    disturbances = np.hstack([example.b @ dither, problem.disturbance.generators])
    for _ in range(2000):
        reach += np.abs(rows @ disturbances).sum(axis=1)
        rows = rows @ (example.a + example.b @ gain)
    assert np.abs(rows).max() < 1e-12  # so the rest of the series is negligible
    assert reach.max() < 0.999


@pytest.mark.parametrize("name", COLLECTING)
def test_the_true_plant_is_in_the_prior_and_the_plant_holds_for_the_offline_samples(name):
    example = Example(name)
    assert example.problem.prior.contains(np.hstack([example.a, example.b]))
    assert example.plant["hold_after"] >= example.offline_samples + 1


def test_the_corridors_disturbance_covers_its_bumps_and_its_linearisation_error():
    example = Example("corridor")
    problem = example.problem
    headings = np.linspace(*np.array(problem.state_limits.bounding_box())[:, 1], 101)
    turn_rates = np.linspace(*problem.input_limits.bounding_box(), 41)
    errors = [
        example.dynamics(state, rate) - example.a @ state - example.b @ rate
        for state, rate in product(np.c_[np.zeros(101), headings], turn_rates)
    ]
    worst = np.abs(errors).max(axis=0)
    allowed = problem.disturbance.bounding_box()[1] - example.bumps.bounding_box()[1]
    assert (worst <= allowed + 1e-15).all()
    assert worst[0] > allowed[0] / 2  # the bound is not idle


@pytest.mark.parametrize("name", COLLECTING)
@pytest.mark.parametrize("disturbance", DISTURBANCES)
def test_the_offline_samples_certify_and_the_loop_keeps_its_limits(name, disturbance):
    plant = run_loop(Example(name), DISTURBANCES.index(disturbance), disturbance, 300)
    assert plant.state_violations == plant.input_violations == 0


def test_a_misspelt_example_is_refused_with_the_nearest_name():
    with pytest.raises(InputError, match="did you mean 'cartpole'"):
        example_folder("cartpoel")
