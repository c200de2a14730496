"""What decides a command on the robot."""
