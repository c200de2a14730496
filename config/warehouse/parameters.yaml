/**:
  ros__parameters:
    fields:
      - "odom:pose.pose.position.x"
      - "odom:pose.pose.position.y"
      - "odom:yaw"
      - "odom:twist.twist.linear.x"
      - "odom:twist.twist.angular.z"
    topic_types: ["odom:nav_msgs/msg/Odometry"]
    command_type: twist
    command_fields: ["linear.x", "angular.z"]

/**/plant:
  ros__parameters:
    model: wheeled_robot
    motor_lag: 0.12
    acceleration_limits: [1.5, 5.0]
    speed_gain: 0.95
    turn_gain: 0.9
    initial_state: [-4.5, 0.0, 0.0, 0.0, 0.0]
    # Two minutes of driving in the open, which go to the learner in a goal.
    recording: 2400
    # A driver who ignores the walls.
    joystick_hold: 1.5
    speed: 6.0
