"""The controller's parameters."""

from ..commands import COMMAND_TYPES
from ..joint_commands import JOINT_TYPES
from ..parameters import (
    FLAG,
    NOT_NEGATIVE,
    NUMBERS,
    POSITIVE,
    PROBLEM,
    TEXT,
    TEXTS,
    Parameter,
    integer,
    number,
    one_of,
)

# SupervisorSettings.for_problem takes these by name.
SUPERVISOR_PARAMETERS = (
    Parameter(
        "bootstrap_gain",
        (),
        "The uncertified gain under which samples are collected, row by row, one row for each "
        "input. With neither this nor dither, the fallback command goes out until a certificate "
        "comes.",
        NUMBERS,
    ),
    Parameter(
        "dither",
        (),
        "The amplitude of the uniform noise added to each input while collecting.",
        NUMBERS,
    ),
    Parameter(
        "exploration",
        (),
        "The amplitude of the noise that is added to each input and passed through the safety "
        "filter, once certified and while there is no nominal command.",
        NUMBERS,
    ),
    Parameter("seed", 0, "The seed of the dither and the exploration.", integer(0)),
    Parameter(
        "fallback_command",
        (),
        "The command for a timeout, a withdrawal, deactivation and shutdown, one number for each "
        "input. Empty takes the input of the operating point.",
        NUMBERS,
    ),
    Parameter(
        "hold_states",
        (),
        "For position commands, the state that each input is the position of, or `none`. The "
        "fallback command then holds the machine where it is, and also goes out while nothing is "
        "commanded.",
        TEXTS,
    ),
    Parameter(
        "hold_offset",
        (),
        "What to add to each held position, for a joint that sags under its load. Empty adds 0.",
        NUMBERS,
    ),
    Parameter(
        "wait_for_command",
        False,
        "Whether to send nothing, not even the fallback command, before the first nominal command "
        "or set-point.",
        FLAG,
    ),
    Parameter(
        "base_frame",
        "base_link",
        "The frame on tf whose pose the state is. A fence's footprint and lasers are placed in it.",
        TEXT,
    ),
    Parameter(
        "on_contradiction",
        "auto",
        "What follows an error past its bound. `fallback` withdraws the certificate and sends the "
        "fallback command until a user acts. `relearn` withdraws it and collects again. `retreat` "
        "goes on uncertified, and falls back only if errors persist or are gross. `auto` is "
        "`retreat` for a fence and for a tube with an estimated bound, and otherwise `fallback`.",
        one_of("auto", "fallback", "relearn", "retreat"),
    ),
    Parameter(
        "stop_unless_commanded",
        False,
        "Whether to send the fallback command while there is no nominal command, or while it is a "
        "Twist that is zero or reversed in a field of twist_constants.",
        FLAG,
    ),
    Parameter(
        "start_time",
        0.0,
        "Seconds that the robot takes to reach twist_constants from rest. Those steps are "
        "filtered, but not certified, tested or learned from.",
        NOT_NEGATIVE,
    ),
    Parameter(
        "state_timeout",
        0.0,
        "Seconds without a good state before the fallback command goes out, and the greatest "
        "age of a state. 0 takes three sample times.",
        NOT_NEGATIVE,
    ),
    Parameter(
        "nominal_timeout",
        0.0,
        "Seconds for which a nominal command holds. 0 takes 0.25 s or three sample times, "
        "whichever is longer.",
        NOT_NEGATIVE,
    ),
    Parameter(
        "late_timeout",
        0.0,
        "Seconds by which late samples may outnumber timely ones before the controller warns, and "
        "stops a machine that has Twists, hold_states or stop_unless_commanded. 0 takes 0.5 s or "
        "five sample times, whichever is longer.",
        NOT_NEGATIVE,
    ),
    Parameter(
        "max_latency",
        0.0,
        "Seconds after a state's stamp within which its command is timely. The disturbance "
        "bound must cover this delay. 0 takes the problem's max_latency, or else half the sample "
        "time, or with a fence all of it.",
        NOT_NEGATIVE,
    ),
    Parameter(
        "period_tolerance",
        0.1,
        "The share of the sample time by which the gap between two stamps may be off. The "
        "disturbance bound must cover this jitter.",
        number("above 0 and at most 0.5", lambda value: 0 < value <= 0.5),
    ),
)

PARAMETERS = (
    PROBLEM,
    Parameter("certificate", "", "The path of a certificate file to start with.", TEXT),
    Parameter(
        "state_file",
        "",
        "Where the certificate and any withdrawal are saved for a restart. Empty saves nothing.",
        TEXT,
    ),
    Parameter(
        "autostart",
        True,
        "Whether the node configures and activates itself, or waits for a lifecycle manager.",
        FLAG,
    ),
    *SUPERVISOR_PARAMETERS,
    Parameter(
        "retry_refused",
        False,
        "Whether a tube tries a held command again in every sample after refusing it, which may "
        "chatter.",
        FLAG,
    ),
    Parameter(
        "keep_direction",
        False,
        "Whether a tube scales the whole command, so that all joints slow together.",
        FLAG,
    ),
    Parameter(
        "scan_topics",
        (),
        "NAME:TOPIC for each laser in fence.scans. A lone laser is otherwise on `scan`, and each "
        "of several on its own name.",
        TEXTS,
    ),
    Parameter(
        "docking_speed",
        0.05,
        "The speed in m/s at which the robot may ignore the map and the lasers while it docks.",
        POSITIVE,
    ),
    Parameter("docking_timeout", 60.0, "Seconds after which docking ends by itself.", POSITIVE),
    Parameter(
        "command_type",
        "float64_multi_array",
        "The type of the topic command.",
        one_of(*COMMAND_TYPES, *JOINT_TYPES),
    ),
    Parameter(
        "command_durability",
        "volatile",
        "The durability of the topic command. With `transient_local`, a driver that starts later "
        "gets the last command.",
        one_of("volatile", "transient_local"),
    ),
    Parameter(
        "nominal_type",
        None,
        "The type of the topic nominal_command. Unset, it is command_type.",
        one_of(*COMMAND_TYPES, *JOINT_TYPES),
    ),
    Parameter(
        "command_fields",
        (),
        "The Twist field of each input, such as angular.z, in commands and nominal commands. "
        "With a fence, empty takes those of its drive.",
        TEXTS,
    ),
    Parameter(
        "twist_constants",
        (),
        "Values for the Twist fields that are not inputs, such as linear.x=0.5. They are zero "
        "whenever the fallback command goes out.",
        TEXTS,
    ),
    Parameter(
        "command_joints",
        (),
        "The joint of each input, in a JointTrajectory or a JointState.",
        TEXTS,
    ),
    Parameter(
        "command_interface",
        "position",
        "What the inputs are, in a JointTrajectory or a JointState.",
        one_of("position", "velocity", "effort"),
    ),
    Parameter(
        "trajectory_time",
        0.0,
        "The time_from_start of the one point in a JointTrajectory command. It must be as in the "
        "log. 0 takes the sample time.",
        NOT_NEGATIVE,
    ),
    Parameter("command_frame", "base_link", "The frame of a TwistStamped command.", TEXT),
    Parameter(
        "frame_id",
        "map",
        "The frame of the markers, unless there is a fence, which has its own.",
        TEXT,
    ),
    Parameter(
        "marker_states",
        (),
        "The one or two states that the markers show along x and y. Empty takes the first two.",
        TEXTS,
    ),
)
