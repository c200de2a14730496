# A pole balanced on a cart, linearised upright, in metres, radians, seconds and newtons.
format: 1
sample_time: 0.05
states: [position, velocity, angle, rate]
inputs: [force]
state_limits: {lower: [-1, -1.5, -0.25, -1.5], upper: [1, 1.5, 0.25, 1.5]}
input_limits: {lower: [-10], upper: [10]}
disturbance: {bound: [0.0002, 0.002, 0.0002, 0.002]}
prior:
  A:
    - [1, 0.05, -0.0012, 0]
    - [0, 0.996, -0.05, -0.0012]
    - [0, 0.0002, 1.027, 0.0505]
    - [0, 0.008, 1.08, 1.027]
  B: [[0.0012], [0.048], [-0.0024], [-0.096]]
  A_radius:
    - [0, 0.0002, 0.0002, 0.0001]
    - [0, 0.002, 0.005, 0.0002]
    - [0, 0.0001, 0.001, 0.0002]
    - [0, 0.004, 0.03, 0.001]
  B_radius: [[0.0002], [0.005], [0.0003], [0.01]]
