/**:
  ros__parameters:
    fields: ["odom:pose.pose.position.y", "odom:yaw"]
    topic_types: ["odom:nav_msgs/msg/Odometry"]
    command_type: twist
    nominal_type: twist
    command_fields: ["angular.z"]

/**/controller:
  ros__parameters:
    twist_constants: ["linear.x=0.5"]
    # Drive only while a nominal Twist asks for speed, and allow a second to reach it.
    stop_unless_commanded: true
    start_time: 1.0
    bootstrap_gain: [-2.2, -2.35]
    dither: [0.38]

/**/learner:
  ros__parameters:
    autostart: true
    offline_samples: 30

/**/plant:
  ros__parameters:
    model: differential_drive
    speed_gain: 0.95
    turn_gain: 0.9
    # The bumps alone: the rest of the problem's bound is the linearisation error.
    disturbance_bound: [0.001, 0.004]
    # A driver who steers hard at each wall in turn.
    nominal_amplitude: [1.0]
    nominal_period: 14.0
    twist_constants: ["linear.x=0.5"]
    # The offline samples, and those spent starting.
    hold_after: 45
    speed: 4.0
