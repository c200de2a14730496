"""A small machine for the tests of the supervisor, the learner's decisions and their nodes."""

from functools import cache

import numpy as np
import yaml

from cmz_safe_control.diagnosis.causes import learn
from cmz_safe_control.experiments.campaign_machine import Machine
from cmz_safe_control.files.problem_file import problem_from_dict
from cmz_safe_control.model.transitions import Transitions
from cmz_safe_control.supervisor.certificate_store import CheckedCertificate
from cmz_safe_control.supervisor.settings import SupervisorSettings
from cmz_safe_control.supervisor.supervisor import Supervisor

PLANT = np.array([[0.8, 0.1, 0.0], [0.0, 0.9, 0.5]])
LOADED = np.array([[0.8, 0.1, 0.0], [0.0, 0.9, 0.25]])
BOUND = 0.01
PERIOD = 100_000_000  # nanoseconds
FALLBACK = [0.125]
COLLECTING = {"bootstrap_gain": [0.0, -1.0], "dither": [0.6]}


def problem_text(**changes):
    return {
        "format": 1,
        "sample_time": PERIOD / 1e9,
        "states": ["level", "flow"],
        "inputs": ["valve"],
        "state_limits": {"lower": [-1, -1], "upper": [1, 1]},
        "input_limits": {"lower": [-2], "upper": [2]},
        "disturbance": {"bound": [BOUND, BOUND]},
        **changes,
    }


def problem(**changes):
    return problem_from_dict(problem_text(**changes), "the test's problem")


def problem_file(folder, name="problem.yaml", **changes):
    (folder / name).write_text(yaml.safe_dump(problem_text(**changes)))
    return folder / name


def transitions(count=40, seed=0, plant=PLANT):
    random = np.random.default_rng(seed)
    rows = random.uniform(-1, 1, (count, 3))
    after = rows @ plant.T + random.uniform(-BOUND, BOUND, (count, 2))
    return Transitions.from_steps(rows[:, :2], rows[:, 2:], after)


@cache
def certificate(count=40, limit=1, **changes):
    limits = {"lower": [-limit, -limit], "upper": [limit, limit]}
    return learn(problem(state_limits=limits, **changes), transitions(count))


def checked(certificate, on_contradiction=""):
    return CheckedCertificate.check(certificate, certificate.problem, on_contradiction)


def machine(**changes):
    gain, dither = (np.array(values) for values in COLLECTING.values())
    return Machine(problem(**changes), PLANT, LOADED, gain, dither, offline_samples=30)


class Rig:
    """A supervisor on a fake clock, around a plant with no disturbance."""

    def __init__(self, certified=True, input_delay=0, **options):
        self.problem = problem(input_delay=input_delay)
        options = {"fallback_command": FALLBACK, **options}
        settings = SupervisorSettings.for_problem(self.problem, **options)
        self.supervisor = Supervisor(self.problem, settings)
        self.store, self.counts = self.supervisor.store, self.supervisor.counts
        if certified:
            held = checked(certificate(input_delay=input_delay), settings.on_contradiction)
            self.store.restore(held, 0, 5, "")
        self.now, self.state, self.plant = 1000 * PERIOD, np.array([0.5, -0.4]), PLANT
        self.in_flight = [np.zeros(1)] * input_delay
        self.supervisor.activate(self.now)

    def send(self, state=None, stamp=None, latency=0):
        """Hand over one state now, and return its step, or None if it was refused."""
        state = self.state if state is None else state
        decision = self.supervisor.decide(state, self.now if stamp is None else stamp, self.now)
        return decision and self.supervisor.sent(decision, self.now + latency)

    def step(self, after=PERIOD, nominal=None, **options):
        """Let a sample pass, answer the state, and move the plant."""
        self.now += after
        if nominal is not None:
            self.supervisor.set_nominal(nominal, self.now)
        step = self.send(**options)
        self.in_flight.append(step.input)
        self.state = self.plant @ np.r_[self.state, self.in_flight.pop(0)]
        return step

    def run(self, count, **options):
        return [self.step(**options) for _ in range(count)]

    def idle(self, samples):
        """Let time pass with no state, and return the steps that the polls gave."""
        polled = []
        for _ in range(samples):
            self.now += PERIOD
            polled.append(self.supervisor.poll(self.now))
        return [step for step in polled if step]
