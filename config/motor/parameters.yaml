/**:
  ros__parameters:
    fields: ["joint_states:position[0]", "joint_states:velocity[0]", "joint_states:effort[0]"]
    topic_types: ["joint_states:sensor_msgs/msg/JointState"]

/**/controller:
  ros__parameters:
    # No bootstrap gain: the motor stands still until the prior is certified, and then explores.
    exploration: [6.0]

/**/learner:
  ros__parameters:
    autostart: true
    batch_size: 5

/**/plant:
  ros__parameters:
    # One sample of a motor with an inertia of 0.0115, a resistance of 1.9 and a constant of 0.14.
    a: [1.0, 0.04865101, 0.01114422, 0.0, 0.94209287, 0.380533, 0.0, -0.0437613, 0.37537051]
    b: [0.00200562, 0.11144217, 0.32054084]
    hold_after: 1
    speed: 1.0
