# A drone under velocity commands, in a hall with a pillar and a slanted corner that it must keep
# out of. The units are metres and seconds.
format: 1
sample_time: 0.1
states: [x, y, vx, vy]
inputs: [east, north]
history: 1
state_limits: {lower: [-4, -3, -2.5, -2.5], upper: [4, 3, 2.5, 2.5]}
input_limits: {lower: [-2, -2], upper: [2, 2]}
disturbance: {bound: [0.002, 0.002, 0.02, 0.02]}
keep_out:
  - {x: [1, 2], y: [-1.2, 1.2]}
  - {H: [[1, -1, 0, 0]], h: [-4.5]}   # where x - y <= -4.5
