# A cart on a rail 2 m long, in metres, seconds and newtons. Its mass is known to about a fifth.
format: 1
sample_time: 0.05
states: [position, velocity]
inputs: [force]
state_limits: {lower: [-1, -1], upper: [1, 1]}
input_limits: {lower: [-2], upper: [2]}
disturbance: {bound: [0.001, 0.005]}
prior:
  A: [[1, 0.05], [0, 0.98]]
  B: [[0.0012], [0.045]]
  A_radius: [[0, 0.001], [0, 0.02]]
  B_radius: [[0.0003], [0.01]]
