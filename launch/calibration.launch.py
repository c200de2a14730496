"""Drives a wheeled robot inside a free circle while a button is held, and records a bag."""

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from cmz_safe_control.nodes.calibration import PARAMETERS

_TOPICS = {"command": "command_topic", "odom": "odom_topic", "joy": "joy_topic"}


def generate_launch_description() -> LaunchDescription:
    # Every parameter of the node is an argument too. An empty one keeps the node's default.
    parameters = [
        DeclareLaunchArgument(row.name, default_value="", description=row.description)
        for row in PARAMETERS
    ]
    return LaunchDescription(
        [
            *parameters,
            DeclareLaunchArgument(
                "command_topic", default_value="cmd_vel", description="Where the robot listens."
            ),
            DeclareLaunchArgument(
                "odom_topic", default_value="odom", description="The robot's odometry."
            ),
            DeclareLaunchArgument(
                "joy_topic", default_value="joy", description="The dead-man button's topic."
            ),
            DeclareLaunchArgument(
                "namespace", default_value="", description="The namespace of the node."
            ),
            OpaqueFunction(function=_node),
        ]
    )


def _node(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    values = {}
    for row in PARAMETERS:
        if text := given[row.name]:
            if isinstance(row.default, tuple):
                values[row.name] = text.split(",")
            else:
                values[row.name] = ParameterValue(type(row.default)(text))
    return [
        Node(
            package="cmz_safe_control",
            executable="calibration",
            name="calibration",
            namespace=given["namespace"] or None,
            parameters=[values] if values else [],
            remappings=[(topic, given[argument]) for topic, argument in _TOPICS.items()],
            output="screen",
        )
    ]
