"""A wheeled base in real time, as a process: `live_base.py RATE TRUTH_FILE`."""

import math
import sys
import time
from contextlib import suppress

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from wheeled import TICK, Base

COMMAND_TIMEOUT = 0.15


class LiveBase:
    def __init__(self, node, rate, truth):
        self.base, self.truth = Base(seed=1), truth
        self.now, self.command, self.expiry = time.time(), (0.0, 0.0), 0.0
        self.odometry = node.create_publisher(Odometry, "odom", 10)
        node.create_subscription(Twist, "cmd_vel", self.take, 1)
        node.create_timer(1 / rate, self.report)

    def catch_up(self):
        while self.now + TICK <= time.time():
            self.base.tick(self.command if self.now < self.expiry else (0.0, 0.0))
            self.now += TICK
            print(*self.base.state[:2], file=self.truth)

    def take(self, twist):
        self.catch_up()
        self.command, self.expiry = (twist.linear.x, twist.angular.z), self.now + COMMAND_TIMEOUT

    def report(self):
        self.catch_up()
        message, (x, y, yaw, speed, turn_rate) = Odometry(), self.base.measure().tolist()
        header, pose, twist = message.header, message.pose.pose, message.twist.twist
        header.frame_id = "odom"
        header.stamp.sec, header.stamp.nanosec = divmod(round(self.now * 1e9), 10**9)
        pose.position.x, pose.position.y = x, y
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        twist.linear.x, twist.angular.z = speed, turn_rate
        self.odometry.publish(message)


if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("base")
    with open(sys.argv[2], "w", buffering=1) as file:
        LiveBase(node, float(sys.argv[1]), file)
        with suppress(KeyboardInterrupt, ExternalShutdownException):
            rclpy.spin(node)
