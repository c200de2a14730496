/**:
  ros__parameters:
    fields: ["joint_states:position[cart]", "joint_states:position[pole]"]
    topic_types: ["joint_states:sensor_msgs/msg/JointState"]

/**/plant:
  ros__parameters:
    model: cart_pole
    motor_lag: 0.05
    # One minute under the machine's own controller, which goes to the learner in a goal.
    recording: 3000
    # A reckless pilot, and then a set-point.
    joystick_hold: 2.0
    set_point: ["position=0.5"]
    set_point_after: 1000
    speed: 3.0
