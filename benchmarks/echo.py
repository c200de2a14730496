"""The baseline of the control loop: a bare rclpy node that answers each state with a command."""

import rclpy
from cmz_safe_control_interfaces.msg import State
from std_msgs.msg import Float64MultiArray

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("echo")
    commands = node.create_publisher(Float64MultiArray, "echo/command", 10)
    node.create_subscription(
        State,
        "echo/state",
        lambda state: commands.publish(Float64MultiArray(data=state.values[:1])),
        10,
    )
    rclpy.spin(node)
