# A long robot between the racks of a warehouse, in metres, radians and seconds. The state is its
# odometry. A localiser places that in the map, and a laser looks all the way round.
format: 1
sample_time: 0.05
states: [x, y, yaw, speed, turn_rate]
inputs: [speed_command, turn_command]
input_limits: {lower: [-0.5, -1.2], upper: [1.0, 1.2]}
estimation_error: {bound: [0.001, 0.001, 0.001, 0.005, 0.01]}
fence:
  frame: map
  footprint: [[0.45, 0.25], [-0.25, 0.25], [-0.25, -0.25], [0.45, -0.25]]
  map: map.yaml
  masks: [keep_out.yaml]
  localization_error: {position: 0.03, yaw: 0.015, drift: 0.015, timeout: 5}
  scans:
    laser: {mount: [0.3, 0, 0], range: [0.05, 3], error: 0.01}
