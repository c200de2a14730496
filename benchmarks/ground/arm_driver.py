"""The jointed arm in real time, as a process: `arm_driver.py MODE`.

It takes arrays on `commands`, and publishes `joint_states`. For a judge, `truth` has the angles and
the reach since the last such message, and a number on `silence` stops the states for so long.
"""

import sys
import time
from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

from benchmarks.ground.jointed_arm import JOINTS, STATE_PERIOD, JointedArm

_TRUTH_PERIOD = 0.02


class ArmDriver(Node):
    def __init__(self, mode: str) -> None:
        super().__init__("arm")
        self._arm, self._began, self._silent_until = JointedArm(mode, 0), time.time(), 0.0
        self._states = self.create_publisher(JointState, "joint_states", 10)
        self._truth = self.create_publisher(Float64MultiArray, "truth", 1000)
        self.create_subscription(Float64MultiArray, "commands", self._obey, 1)
        self.create_subscription(Float64, "silence", self._fall_silent, 1)
        self.create_timer(STATE_PERIOD, self._report)
        self.create_timer(_TRUTH_PERIOD, self._tell_truth)

    def _catch_up(self) -> float:
        return self._began + self._arm.advance(time.time() - self._began)

    def _obey(self, message: Float64MultiArray) -> None:
        self._catch_up()
        self._arm.command[:] = message.data

    def _fall_silent(self, seconds: Float64) -> None:
        self._silent_until = time.time() + seconds.data

    def _report(self) -> None:
        now, (angles, speeds) = self._catch_up(), self._arm.measure()
        # Many drivers list their joints in another order than the commands have.
        message = JointState(
            name=JOINTS[::-1], position=angles[::-1].tolist(), velocity=speeds[::-1].tolist()
        )
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(now * 1e9), 10**9)
        if now > self._silent_until:
            self._states.publish(message)

    def _tell_truth(self) -> None:
        self._truth.publish(Float64MultiArray(data=[*self._arm.angles, self._arm.reach]))
        self._arm.reach = 0.0


if __name__ == "__main__":
    rclpy.init(args=[])
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(ArmDriver(sys.argv[1]))
