/**:
  ros__parameters:
    fields: ["sensor:position[x1]", "sensor:position[x2]"]
    topic_types: ["sensor:sensor_msgs/msg/JointState"]

/**/controller:
  ros__parameters:
    bootstrap_gain: [0.15, -1.18]
    dither: [1.6]
    exploration: [3.0]

/**/learner:
  ros__parameters:
    autostart: true
    offline_samples: 15

/**/plant:
  ros__parameters:
    a: [0.8, 0.5, -0.4, 1.2]
    b: [0.0, 1.0]
    hold_after: 16
    speed: 4.0
