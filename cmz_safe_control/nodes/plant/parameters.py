"""The plant's parameters, and the simulated machine that they describe."""

from types import SimpleNamespace

import numpy as np

from ...arrays import checked_array
from ...errors import InputError
from ...model.problem import Problem
from ...sets.zonotope import Zonotope
from ...simulation.simulated_plant import (
    DISTURBANCES,
    DifferentialDrive,
    Dynamics,
    LinearDynamics,
    SimulatedPlant,
)
from ..controller import parameters as controller_parameters
from ..parameters import FLAG, NUMBERS, POSITIVE, PROBLEM, Parameter, integer, number, one_of
from ..state_input import node as state_input

# The plant speaks as the other nodes expect, so one `/**` section configures both ends.
_SHARED = ("fields", "topic_types", "command_type", "nominal_type", "command_fields")

PARAMETERS = (
    PROBLEM,
    Parameter(
        "model",
        "linear",
        "The true dynamics. A differential drive has the states offset and heading, and takes its "
        "forward speed from linear.x of the command.",
        one_of("linear", "differential_drive"),
    ),
    Parameter("a", (), "The linear model's true A, row by row.", NUMBERS),
    Parameter("b", (), "The linear model's true B, row by row.", NUMBERS),
    Parameter("speed_gain", 1.0, "The drive's true speed over the commanded one.", POSITIVE),
    Parameter("turn_gain", 1.0, "The drive's true turn rate over the commanded one.", POSITIVE),
    Parameter("initial_state", (), "Where it starts. Empty takes the operating point.", NUMBERS),
    Parameter(
        "disturbance",
        "uniform",
        "How disturbances and estimation errors are drawn: from their whole set, from its "
        "vertices, or towards the nearest state limit.",
        one_of(*DISTURBANCES),
    ),
    Parameter(
        "disturbance_bound",
        (),
        "The true disturbance's bound on each state. Empty takes the problem's disturbance.",
        NUMBERS,
    ),
    Parameter("seed", 0, "The seed of the disturbances and estimation errors.", integer(0)),
    Parameter(
        "lockstep",
        True,
        "Whether to wait for the answer to each sample and publish /clock, or to run free in real "
        "time. Give the other nodes the same value for use_sim_time.",
        FLAG,
    ),
    Parameter(
        "speed",
        1.0,
        "In lockstep, the most simulated seconds in a real one. 0 sets no limit.",
        number("0, or at least 0.001", lambda value: value == 0 or value >= 0.001),
    ),
    Parameter("steps", 0, "How many samples to run before standing still. 0: no end.", integer(0)),
    Parameter(
        "hold_after",
        0,
        "In lockstep, wait after this many samples until the controller has accepted a "
        "certificate. 0 never waits.",
        integer(0),
    ),
    Parameter("hold_timeout", 60.0, "The longest that wait may last, in seconds.", POSITIVE),
    Parameter(
        "nominal_amplitude",
        (),
        "Play a reckless operator, whose nominal command is a square wave of this amplitude on "
        "each input. Empty sends none.",
        NUMBERS,
    ),
    Parameter("nominal_period", 10.0, "That wave's period, in simulated seconds.", POSITIVE),
    *(
        row
        for row in (*state_input.PARAMETERS, *controller_parameters.PARAMETERS)
        if row.name in _SHARED
    ),
)


def make_dynamics(problem: Problem, values: SimpleNamespace) -> Dynamics:
    """Return the true dynamics that the parameters describe."""
    if values.model == "linear":
        return LinearDynamics(problem, values.a, values.b)
    if (len(problem.states), len(problem.inputs)) != (2, 1) or "twist" not in values.command_type:
        raise InputError(
            "a differential_drive needs a problem with two states and one input, "
            "and a command_type of twist or twist_stamped"
        )
    return DifferentialDrive(problem.sample_time, values.speed_gain, values.turn_gain)


def make_plant(problem: Problem, values: SimpleNamespace, dynamics: Dynamics) -> SimulatedPlant:
    """Return the machine that the parameters describe."""
    pushes = None
    if values.disturbance_bound:
        size = (len(problem.states),)
        bound = checked_array(values.disturbance_bound, "disturbance_bound", size)
        pushes = Zonotope(np.diag(bound), np.zeros(size))
    start = values.initial_state or None
    return SimulatedPlant(problem, dynamics, values.disturbance, values.seed, start, pushes)
