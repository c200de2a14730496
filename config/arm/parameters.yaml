/**:
  ros__parameters:
    fields:
      - "joint_states:position[shoulder]"
      - "joint_states:position[elbow]"
      - "joint_states:velocity[shoulder]"
      - "joint_states:velocity[elbow]"
    topic_types: ["joint_states:sensor_msgs/msg/JointState"]
    # One point in each sample, as MoveIt Servo streams them to a trajectory controller.
    command_type: joint_trajectory
    command_joints: [shoulder, elbow]

/**/controller:
  ros__parameters:
    # While nothing is commanded, and at any fault, the arm is held where it is.
    hold_states: [shoulder, elbow]

/**/plant:
  ros__parameters:
    model: arm
    motor_lag: 0.01
    initial_state: [0.6, 1.8, 0.0, 0.0]
    # One minute of jogging, which goes to the learner in a goal.
    recording: 3000
    # Two seconds of silence, a reckless pilot, and then a set-point.
    operator_after: 100
    joystick_hold: 3.0
    set_point: ["shoulder=-0.5", "elbow=0.8"]
    set_point_after: 1000
    speed: 3.0
