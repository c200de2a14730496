/**:
  ros__parameters:
    fields:
      - "joint_states:position[cart]"
      - "joint_states:velocity[cart]"
      - "joint_states:position[pole]"
      - "joint_states:velocity[pole]"
    topic_types: ["joint_states:sensor_msgs/msg/JointState"]

/**/controller:
  ros__parameters:
    bootstrap_gain: [3.3, 5.2, 42.0, 9.1]
    dither: [2.7]
    exploration: [6.0]

/**/learner:
  ros__parameters:
    autostart: true
    offline_samples: 30

/**/plant:
  ros__parameters:
    a: [1.0, 0.049875, -0.001228, -0.00002,
        0.0, 0.995008, -0.049319, -0.001228,
        0.0, 0.000251, 1.027118, 0.050451,
        0.0, 0.010065, 1.089499, 1.027118]
    b: [0.001248, 0.049916, -0.002507, -0.100652]
    hold_after: 31
