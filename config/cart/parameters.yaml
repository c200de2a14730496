/**:
  ros__parameters:
    fields: ["odom:pose.pose.position.x", "odom:twist.twist.linear.x"]
    topic_types: ["odom:nav_msgs/msg/Odometry"]

/**/controller:
  ros__parameters:
    bootstrap_gain: [-1.9, -2.5]
    dither: [0.8]

/**/learner:
  ros__parameters:
    autostart: true
    offline_samples: 30

/**/plant:
  ros__parameters:
    a: [1.0, 0.04975, 0.0, 0.99005]
    b: [0.001246, 0.04975]
    # Full force at each end of the rail in turn, for longer than it takes to get there.
    nominal_amplitude: [2.0]
    nominal_period: 8.0
    hold_after: 31
    speed: 2.0
