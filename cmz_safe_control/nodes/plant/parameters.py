"""The plant's parameters, and the simulated machine that they describe."""

from collections.abc import Iterator
from itertools import chain, repeat
from types import SimpleNamespace

import numpy as np

from ...arrays import Array, checked_array
from ...errors import InputError
from ...learning.goals import MAX_LOOP_SAMPLES
from ...model.problem import Problem
from ...sets.zonotope import Zonotope
from ...simulation.arm import Arm
from ...simulation.cart_pole import CartPole
from ...simulation.link import Link
from ...simulation.pilots import joystick, own_pilot, record, square_wave
from ...simulation.simulated_plant import (
    DISTURBANCES,
    DifferentialDrive,
    Dynamics,
    LinearDynamics,
    SimulatedPlant,
)
from ...simulation.wheeled_robot import WheeledRobot
from ..controller import parameters as controller_parameters
from ..parameters import (
    FLAG,
    NOT_NEGATIVE,
    NUMBERS,
    POSITIVE,
    PROBLEM,
    TEXTS,
    Parameter,
    integer,
    number,
    one_of,
)
from ..state_input import node as state_input

# The plant speaks as the other nodes expect, so one `/**` section configures both ends.
_SHARED = (
    *("fields", "topic_types", "command_type", "nominal_type", "command_fields"),
    *("command_joints", "command_interface", "trajectory_time", "command_frame", "base_frame"),
)

_TWIN_SEEDS = 2**63  # past every seed that a user can give

PARAMETERS = (
    PROBLEM,
    Parameter(
        "model",
        "linear",
        "The true dynamics. A differential drive has the states offset and heading, and takes its "
        "forward speed from linear.x of the command. A cart_pole has position and angle, and is "
        "commanded by force. A wheeled_robot has the states and inputs of a fence. An arm has two "
        "angles and their speeds, and is commanded by position. A link has an angle and its "
        "rate, and is commanded by torque.",
        one_of("linear", "differential_drive", "cart_pole", "wheeled_robot", "arm", "link"),
    ),
    Parameter("a", (), "The linear model's true A, row by row.", NUMBERS),
    Parameter("b", (), "The linear model's true B, row by row.", NUMBERS),
    Parameter("speed_gain", 1.0, "The drive's true speed over the commanded one.", POSITIVE),
    Parameter("turn_gain", 1.0, "The drive's true turn rate over the commanded one.", POSITIVE),
    Parameter(
        "motor_lag",
        0.05,
        "The time constant of the motors of a cart_pole, a wheeled_robot, an arm or a link, in "
        "seconds.",
        number("at least 0.001", lambda value: value >= 0.001),
    ),
    Parameter(
        "acceleration_limits",
        (2.0, 6.0),
        "The most by which a wheeled_robot's driver changes its speed and turn rate in a second.",
        NUMBERS,
    ),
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
        "The true disturbance's bound on each state. Empty takes the problem's disturbance, or "
        "none for a cart_pole, a wheeled_robot, an arm or a link whose problem only estimates it.",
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
    Parameter(
        "joystick_hold",
        0.0,
        "Play a reckless operator who holds random commands, mostly at full scale, for about this "
        "many simulated seconds each. 0 sends none.",
        NOT_NEGATIVE,
    ),
    Parameter("operator_after", 0, "The sample before which the operator is silent.", integer(0)),
    Parameter(
        "twist_constants",
        (),
        "Values for the fields of the operator's Twist that are not inputs, such as linear.x=0.5.",
        TEXTS,
    ),
    Parameter(
        "set_point",
        (),
        "STATE=VALUE for each state of a set-point to publish, such as position=0.5.",
        TEXTS,
    ),
    Parameter(
        "set_point_after",
        0,
        "The sample at which the set-point takes over from the operator.",
        integer(0),
    ),
    Parameter(
        "recording",
        0,
        "Before the start, record this many samples on a twin of the machine, send them to the "
        "learner in an adapting goal, and wait for the certificate. A cart_pole or a link is "
        "driven by its own controller, an arm by jogging, and any other by a joystick. 0 records "
        "nothing.",
        integer(0, MAX_LOOP_SAMPLES),
    ),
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
    sizes = len(problem.states), len(problem.inputs)
    if values.model in ("cart_pole", "link"):
        if sizes != (2, 1):
            raise InputError(f"a {values.model} needs a problem with two states and one input")
        return (Link if values.model == "link" else CartPole)(problem.sample_time, values.motor_lag)
    if values.model == "arm":
        if sizes != (4, 2):
            raise InputError("an arm needs a problem with four states and two inputs")
        return Arm(problem.sample_time, values.motor_lag)
    if values.model == "wheeled_robot":
        limits = checked_array(values.acceleration_limits, "acceleration_limits", (2,))
        if sizes != (5, 2) or not (limits > 0).all():
            raise InputError(
                "a wheeled_robot needs a problem with five states and two inputs, "
                "and acceleration_limits above 0"
            )
        gains = np.array([values.speed_gain, values.turn_gain])
        return WheeledRobot(problem.sample_time, values.motor_lag, limits, gains)
    if sizes != (2, 1) or "twist" not in values.command_type:
        raise InputError(
            "a differential_drive needs a problem with two states and one input, "
            "and a command_type of twist or twist_stamped"
        )
    return DifferentialDrive(problem.sample_time, values.speed_gain, values.turn_gain)


def make_plant(
    problem: Problem, values: SimpleNamespace, dynamics: Dynamics, twin: bool = False
) -> SimulatedPlant:
    """Return the machine that the parameters describe, or a twin with errors of its own."""
    disturbances, size = None, len(problem.states)
    if values.disturbance_bound:
        bound = checked_array(values.disturbance_bound, "disturbance_bound", (size,))
        disturbances = Zonotope(np.diag(bound), np.zeros(size))
    elif isinstance(dynamics, CartPole | WheeledRobot | Arm | Link) and not isinstance(
        problem.disturbance, Zonotope
    ):
        disturbances = Zonotope(np.zeros((size, 1)), np.zeros(size))
    start, seed = values.initial_state or None, values.seed + twin * _TWIN_SEEDS
    return SimulatedPlant(problem, dynamics, values.disturbance, seed, start, disturbances)


def make_recording(problem: Problem, values: SimpleNamespace) -> tuple[Array, Array]:
    """Return the measurements and the commands of the recording, which the seed fixes."""
    dynamics = make_dynamics(problem, values)
    twin = make_plant(problem, values, dynamics, twin=True)
    return record(twin, own_pilot(problem, dynamics, values.seed), values.recording)


def make_nominal_commands(problem: Problem, values: SimpleNamespace) -> Iterator[Array] | None:
    """Return the reckless operator's command for each sample, if there is such an operator.

    It is NaN while the operator is silent.
    """
    if values.joystick_hold and values.nominal_amplitude:
        raise InputError("give joystick_hold or nominal_amplitude, not both")
    size = (len(problem.inputs),)
    silence = repeat(np.full(size, np.nan), values.operator_after)
    if values.joystick_hold:
        return chain(silence, joystick(problem, values.joystick_hold, values.seed))
    if not values.nominal_amplitude:
        return None
    amplitude = checked_array(values.nominal_amplitude, "nominal_amplitude", size)
    return chain(silence, square_wave(problem, amplitude, values.nominal_period))


def make_set_point(problem: Problem, values: SimpleNamespace) -> dict[str, float]:
    """Return the set-point, which is empty if there is none."""
    set_point = {}
    for entry in values.set_point:
        name, _, written = (part.strip() for part in entry.rpartition("="))
        try:
            (set_point[name],) = NUMBERS.convert(written)
        except ValueError:
            name = ""
        if name not in problem.states:
            raise InputError(
                f"set_point: write {entry!r} as STATE=NUMBER; "
                f"the states are {', '.join(problem.states)}"
            )
    return set_point
