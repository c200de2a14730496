format: 1
sample_time: 0.1
states: [distance, speed]
inputs: [throttle]
history: 3
state_limits: {lower: [-5, -1], upper: [5, 1]}
input_limits: {lower: [-1], upper: [1]}
disturbance: {estimate: {margin: 1.2}}
columns:
  distance: {from: "drive_state:ticks", scale: 0.002}
  speed: {rate_of: distance}
  throttle: "cmd_vel:linear.x"
log:
  clock: receipt
  commands_hold: 0.5
  commands_late: 0.02
  message_files: [rover_msgs/msg/DriveState.msg]
