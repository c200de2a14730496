import math

import pytest
from support.small_problems import cart_file

pytest.importorskip("rclpy")

from cmz_safe_control_interfaces.msg import State
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray

BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
TYPES = [
    "odom:nav_msgs/msg/Odometry",
    "imu:sensor_msgs/Imu",
    "joint_states:sensor_msgs/msg/JointState",
    "pose:geometry_msgs/msg/PoseStamped",
]


def stamped(message, milliseconds):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(milliseconds * 10**6, 10**9)
    return message


def milliseconds(state):
    return (state.header.stamp.sec * 10**9 + state.header.stamp.nanosec) // 10**6


def statuses(arrays):
    return [status for array in arrays for status in array.status]


def test_four_kinds_of_fast_best_effort_sensors_make_one_state_for_each_sample(graph, tmp_path):
    problem = cart_file(
        tmp_path,
        states=["yaw", "rate", "pole", "height"],
        state_limits={"lower": [-9] * 4, "upper": [9] * 4},
        disturbance={"bound": [0] * 4},
    )
    fields = [
        "odom:yaw",
        "imu:angular_velocity.z",
        "joint_states:position[pole]",
        "pose:pose.position.z",
    ]
    node = graph.start("state_input", {"problem": problem, "fields": fields, "topic_types": TYPES})
    states = graph.listen(State, "state")
    kinds = {"odom": Odometry, "imu": Imu, "joint_states": JointState, "pose": PoseStamped}
    publishers = [graph.publisher(kind, topic, qos=BEST_EFFORT) for topic, kind in kinds.items()]
    for publisher in publishers:
        graph.wait_for_subscribers(publisher)
    clock = iter(range(1000, 10**7, 25))

    def sense():
        for now in (next(clock), next(clock)):
            odometry, imu, pose, t = Odometry(), Imu(), PoseStamped(), now / 1000
            turn = odometry.pose.pose.orientation
            turn.z, turn.w = math.sin(2 * t), math.cos(2 * t)
            imu.angular_velocity.z, pose.pose.position.z = t, 3 * t
            joints = JointState(name=["cart", "pole"], position=[0.0, 2 * t])
            for publisher, message in zip(publishers, (odometry, imu, joints, pose), strict=True):
                publisher.publish(stamped(message, now))

    graph.wait_for(lambda: len(states) >= 20, "twenty states", meanwhile=sense)
    turns = states[0].values[0] - 4 * milliseconds(states[0]) / 1000
    for state in states:
        t = milliseconds(state) / 1000
        assert list(state.values) == pytest.approx([4 * t + turns, t, 2 * t, 3 * t])
    assert len({milliseconds(state) % 100 for state in states[2:]}) == 1
    assert node.stop() == 0 and "Traceback" not in node.output


def test_in_lockstep_it_follows_the_clock_repeats_and_refuses_bad_readings(graph, tmp_path):
    parameters = {"problem": cart_file(tmp_path), "use_sim_time": True, "qos": "reliable"}
    graph.start("state_input", parameters, namespace="/robot")
    states = graph.listen(State, "/robot/state")
    reports = graph.listen(DiagnosticArray, "/diagnostics")
    clock = graph.publisher(Clock, "/clock")
    sensor = graph.publisher(Float64MultiArray, "/robot/sensor")

    def hold(seconds, data, until):
        def send():
            clock.publish(tick)
            if reports and reports[-1].header.stamp.sec == seconds:
                sensor.publish(Float64MultiArray(data=data))

        tick = Clock()
        tick.clock.sec = seconds
        graph.wait_for(until, f"the answer at {seconds} s", meanwhile=send)

    hold(5, [1.0, 2.0], lambda: len(states) >= 2)
    hold(6, [math.nan, 2.0], lambda: any("not finite" in s.message for s in statuses(reports)))
    hold(2, [3.0, 4.0], lambda: statuses(reports)[-1].level == DiagnosticStatus.OK)
    graph.wait_for(lambda: milliseconds(states[-1]) == 2000, "the state after the jump")
    assert {(milliseconds(s), *s.values) for s in states} == {(5000, 1, 2), (2000, 3, 4)}
    (subscription,) = graph.node.get_subscriptions_info_by_topic("/robot/sensor")
    assert subscription.qos_profile.reliability == ReliabilityPolicy.RELIABLE


@pytest.mark.parametrize(
    ("fields", "types", "complaint"),
    [
        (["odom:yaw", "odom:twist.linear.x"], TYPES, "has no field 'linear'"),
        (["odom:yaw", "gps:latitude"], TYPES, "must give the type of gps"),
        (["odom:yaw", "odom:roll"], ["odom:nav_msgs/msg/Odom"], "no message nav_msgs/msg/Odom"),
    ],
)
def test_a_wrong_mapping_stops_the_node_with_a_message(graph, tmp_path, fields, types, complaint):
    parameters = {"problem": cart_file(tmp_path), "fields": fields, "topic_types": types}
    node = graph.start("state_input", parameters)
    assert graph.wait_for_exit(node) == 2
    assert complaint in node.output and "Traceback" not in node.output


def test_a_fence_gets_its_frame_every_turn_and_converted_columns(graph, tmp_path):
    problem = tmp_path / "problem.yaml"
    problem.write_text(
        """
        sample_time: 0.1
        states: [x, y, yaw, speed, turn_rate]
        inputs: [forward, turn]
        input_limits: {lower: [-1, -1], upper: [1, 1]}
        disturbance: {estimate: {margin: 1.2}}
        fence: {inside: [[0, 0], [4, 0], [4, 3]], radius: 0.2}
        columns:
          yaw: {from: "pose:pose.position.z", scale: 0.017453292519943295}
          speed: {rate_of: "pose:pose.position.x"}
          turn_rate: {rate_of: "pose:yaw"}
        """
    )
    fields = [*(f"pose:pose.position.{axis}" for axis in "xyzx"), "pose:yaw"]
    parameters = {"problem": problem, "fields": fields, "topic_types": TYPES, "qos": "reliable"}
    graph.start("state_input", parameters)
    states, publisher = graph.listen(State, "state"), graph.publisher(PoseStamped, "pose")
    graph.wait_for_subscribers(publisher)
    clock = iter(range(1000, 10**7, 30))

    def sense():
        pose = stamped(PoseStamped(), now := next(clock))
        pose.header.frame_id, place, turn = "map", pose.pose.position, pose.pose.orientation
        place.x, place.z = now / 2000, math.degrees(now / 100) % 360
        turn.z, turn.w = math.sin(now / 200), math.cos(now / 200)
        publisher.publish(pose)

    graph.wait_for(lambda: len(states) >= 20, "twenty states", meanwhile=sense)
    turns = states[0].values[2] - milliseconds(states[0]) / 100
    for state in states:
        t = milliseconds(state) / 1000
        assert list(state.values) == pytest.approx([t / 2, 0, 10 * t + turns, 0.5, 10])
        assert state.header.frame_id == "map"
