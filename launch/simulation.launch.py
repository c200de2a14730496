"""A simulated plant with the robot's nodes around it. It learns with no further command."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.conditions import evaluate_condition_expression
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParameter, SetRemap
from launch_ros.parameter_descriptions import ParameterValue

from cmz_safe_control.simulation.examples import EXAMPLES, example_folder


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "example", default_value="paper", choices=EXAMPLES, description="What to simulate."
            ),
            DeclareLaunchArgument(
                "params_file", default_value="", description="Replaces the example's parameters."
            ),
            DeclareLaunchArgument(
                "problem", default_value="", description="Replaces the example's problem file."
            ),
            DeclareLaunchArgument(
                "namespace", default_value="", description="The namespace of every node."
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="true",
                description="True runs the plant in lockstep; false lets it run in real time.",
            ),
            DeclareLaunchArgument(
                "seed", default_value="0", description="Fixes the dither and the disturbances."
            ),
            OpaqueFunction(function=_simulation),
        ]
    )


def _simulation(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    folder = example_folder(given["example"])
    problem = str(Path(given["problem"] or folder / "problem.yaml").expanduser())
    parameter_file = str(Path(given["params_file"] or folder / "parameters.yaml").expanduser())
    lockstep = evaluate_condition_expression(context, [LaunchConfiguration("use_sim_time")])
    robot = IncludeLaunchDescription(
        str(Path(__file__).with_name("robot.launch.py")),
        launch_arguments=[("problem", problem), ("params_file", parameter_file)],
    )
    plant = Node(
        package="cmz_safe_control",
        executable="plant",
        name="plant",
        namespace=given["namespace"] or None,
        parameters=[parameter_file, {"problem": ParameterValue(problem), "lockstep": lockstep}],
        remappings=[
            ("command", LaunchConfiguration("command_topic")),
            ("nominal_command", LaunchConfiguration("nominal_topic")),
        ],
        output="screen",
    )
    # Each plant keeps its own time, so a simulation in a namespace gets its own clock and tf.
    own = [SetRemap(f"/{topic}", topic) for topic in ("clock", "tf", "tf_static")]
    return [GroupAction([*own, SetParameter("seed", LaunchConfiguration("seed")), robot, plant])]
