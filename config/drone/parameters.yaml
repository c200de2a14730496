/**:
  ros__parameters:
    fields:
      - "odom:pose.pose.position.x"
      - "odom:twist.twist.linear.x"
      - "odom:pose.pose.position.y"
      - "odom:twist.twist.linear.y"
      - "odom:pose.pose.position.z"
      - "odom:twist.twist.linear.z"
    topic_types: ["odom:nav_msgs/msg/Odometry"]

/**/controller:
  ros__parameters:
    bootstrap_gain: [-1.75, -2.4, 0.0, 0.0, 0.0, 0.0,
                     0.0, 0.0, -1.75, -2.4, 0.0, 0.0,
                     0.0, 0.0, 0.0, 0.0, -1.75, -2.4]
    dither: [0.8, 0.8, 0.8]

/**/learner:
  ros__parameters:
    autostart: true
    offline_samples: 30

/**/plant:
  ros__parameters:
    a: [1.0, 0.099, 0.0, 0.0, 0.0, 0.0,
        0.0, 0.9802, 0.0, 0.0, 0.0, 0.0,
        0.0, 0.0, 1.0, 0.099, 0.0, 0.0,
        0.0, 0.0, 0.0, 0.9802, 0.0, 0.0,
        0.0, 0.0, 0.0, 0.0, 1.0, 0.099,
        0.0, 0.0, 0.0, 0.0, 0.0, 0.9802]
    b: [0.00497, 0.0, 0.0,
        0.099, 0.0, 0.0,
        0.0, 0.00497, 0.0,
        0.0, 0.099, 0.0,
        0.0, 0.0, 0.00497,
        0.0, 0.0, 0.099]
    # A pilot who heads for opposite corners of the cube in turn.
    nominal_amplitude: [2.0, -1.0, 0.5]
    nominal_period: 12.0
    hold_after: 31
    speed: 2.0
