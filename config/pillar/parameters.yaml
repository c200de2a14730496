/**:
  ros__parameters:
    fields:
      - "odom:pose.pose.position.x"
      - "odom:pose.pose.position.y"
      - "odom:twist.twist.linear.x"
      - "odom:twist.twist.linear.y"
    topic_types: ["odom:nav_msgs/msg/Odometry"]

/**/plant:
  ros__parameters:
    a: [1.0, 0.0, 0.087, 0.0,
        0.0, 1.0, 0.0, 0.087,
        0.0, 0.0, 0.75, 0.0,
        0.0, 0.0, 0.0, 0.75]
    b: [0.013, 0.0,
        0.0, 0.013,
        0.25, 0.0,
        0.0, 0.25]
    # A minute of flight in the open, which goes to the learner in a goal.
    recording: 600
    # A reckless pilot, and then a set-point inside the pillar.
    joystick_hold: 1.5
    set_point: ["x=1.3", "y=0"]
    set_point_after: 1300
    speed: 10.0
