"""Robots' messages as rosbags builds them, so that the readers' tests need no ROS."""

import math

import numpy as np
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

STORE = get_typestore(Stores.ROS2_JAZZY)


def message(kind, *values, **fields):
    return STORE.types[kind.replace("/", "/msg/")](*values, **fields)


def header(seconds):
    stamp = message("builtin_interfaces/Time", *divmod(round(seconds * 1e9), 10**9))
    return message("std_msgs/Header", stamp, "")


def vector(x=0.0, z=0.0):
    return message("geometry_msgs/Vector3", x, 0.0, z)


def twist(forward=0.0, turn=0.0):
    return message("geometry_msgs/Twist", vector(x=forward), vector(z=turn))


def heading(yaw):
    return message("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


def pose(orientation):
    return message("geometry_msgs/Pose", message("geometry_msgs/Point", 1.0, 2.0, 3.0), orientation)


def odometry(seconds, yaw=0.0, forward=0.0):
    return message(
        "nav_msgs/Odometry",
        header(seconds),
        "",
        message("geometry_msgs/PoseWithCovariance", pose(heading(yaw)), np.zeros(36)),
        message("geometry_msgs/TwistWithCovariance", twist(forward), np.zeros(36)),
    )


def imu(seconds, rate=0.0, orientation=None, covariance=0.0):
    spread = np.full(9, covariance)
    parts = (orientation or heading(0), spread, vector(z=rate), spread, vector(), spread)
    return message("sensor_msgs/Imu", header(seconds), *parts)


def joints(seconds, **positions):
    values, empty = np.array(list(positions.values()), dtype=float), np.zeros(0)
    return message("sensor_msgs/JointState", header(seconds), list(positions), values, empty, empty)


def numbers(*values):
    layout = message("std_msgs/MultiArrayLayout", [], 0)
    return message("std_msgs/Float64MultiArray", layout, np.array(values, dtype=float))


def transform(parent, child, shift=(0, 0, 0), turn=(0, 0, 0), seconds=0):
    """Return a TFMessage of one transform. `turn` has roll, pitch and yaw."""
    stamped, quaternion = header(seconds), Rotation.from_euler("xyz", turn).as_quat()
    stamped.frame_id, offset = parent, message("geometry_msgs/Vector3", *map(float, shift))
    value = message(
        "geometry_msgs/Transform", offset, message("geometry_msgs/Quaternion", *quaternion)
    )
    one = message("geometry_msgs/TransformStamped", stamped, child, value)
    return message("tf2_msgs/TFMessage", [one])


def scan(seconds, angles, ranges, frame="laser", most=8.0):
    stamped, ranges = header(seconds), np.array(ranges, dtype=np.float32)
    stamped.frame_id, ends = frame, (angles[0], angles[-1], angles[1] - angles[0])
    return message(
        "sensor_msgs/LaserScan", stamped, *ends, 0.0, 0.1, 0.05, most, ranges, ranges[:0]
    )
