"""The nodes for a real robot: state_input, controller and learner."""

import os
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import evaluate_condition_expression
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

# Seconds, so that a node that cannot start does not take a core with its tries.
_RESPAWN_DELAY = 1.0
# The learner is in no hurry, so the other two start sooner and answer sooner.
_GIVE_WAY = "nice -n 5"
# The matrices are small, and idle BLAS threads would spin on the other nodes' cores.
_ONE_THREAD = {"OMP_NUM_THREADS": "1"}


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="The nodes' parameter file."),
            DeclareLaunchArgument(
                "problem",
                default_value="",
                description="The problem file, unless the parameter file names it.",
            ),
            DeclareLaunchArgument(
                "namespace", default_value="", description="The namespace of every node."
            ),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="Take the time from /clock."
            ),
            DeclareLaunchArgument(
                "command_topic", default_value="command", description="Where the robot listens."
            ),
            DeclareLaunchArgument(
                "nominal_topic",
                default_value="nominal_command",
                description="Where the commands to be guarded come from.",
            ),
            DeclareLaunchArgument(
                "respawn", default_value="false", description="Start a node again when it ends."
            ),
            DeclareLaunchArgument(
                "learner",
                default_value="true",
                description="False leaves the learner out, where a certificate file is enough.",
            ),
            OpaqueFunction(function=_nodes),
        ]
    )


def _nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    parameter_file = Path(given["params_file"]).expanduser()
    if not parameter_file.is_file():  # launch_ros would only warn, and start on the defaults
        raise FileNotFoundError(f"params_file: there is no file {parameter_file}")
    overrides = {
        "use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
    }
    if given["problem"]:
        overrides["problem"] = ParameterValue(str(Path(given["problem"]).expanduser()))
    names = ["state_input", "controller", *["learner"] * _is_set(context, "learner")]
    # No node's exit ends the others: the controller must outlive the learner and the sensors.
    return [
        Node(
            package="cmz_safe_control",
            executable=name,
            name=name,
            exec_name=name,  # its label in the output, which would otherwise be the prefix
            namespace=given["namespace"] or None,
            parameters=[parameter_file, overrides],
            remappings=[
                ("command", given["command_topic"]),
                ("nominal_command", given["nominal_topic"]),
            ],
            respawn=_is_set(context, "respawn"),
            respawn_delay=_RESPAWN_DELAY,
            prefix=_GIVE_WAY if name == "learner" else None,
            additional_env=None if "OMP_NUM_THREADS" in os.environ else _ONE_THREAD,
            output="screen",
        )
        for name in names
    ]


def _is_set(context: LaunchContext, argument: str) -> bool:
    return bool(evaluate_condition_expression(context, [LaunchConfiguration(argument)]))
