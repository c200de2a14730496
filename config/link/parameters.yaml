/**:
  ros__parameters:
    fields: ["joint_states:position[link]", "joint_states:velocity[link]"]
    topic_types: ["joint_states:sensor_msgs/msg/JointState"]

/**/plant:
  ros__parameters:
    model: link
    motor_lag: 0.01
    # Two and a half minutes under the machine's own controller, which go to the learner in a goal.
    recording: 3000
    # A reckless pilot, and then a set-point past level.
    joystick_hold: 2.0
    set_point: ["angle=2"]
    set_point_after: 800
    speed: 4.0
