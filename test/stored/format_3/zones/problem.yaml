format: 1
sample_time: 0.1
states: [x0, x1, x2, x3]
inputs: [u0, u1]
state_limits:
  lower: [-1.0, -1.0, -2.0, -2.0]
  upper: [1.0, 1.0, 2.0, 2.0]
input_limits:
  lower: [-1.5, -1.5]
  upper: [1.5, 1.5]
disturbance:
  bound: [0.001, 0.001, 0.005, 0.005]
operating_point:
  state: [0.0, 0.0, 0.0, 0.0]
  input: learn
history: 1
keep_out:
- x0: [0.3, 0.6]
  x1: [-0.2, 0.2]
- H:
  - [-1.0, 1.0, 0.0, 0.0]
  - [-1.0, -2.0, 0.0, 0.0]
  - [1.0, 0.0, 0.0, 0.0]
  h: [-0.3, -0.3, 0.8]
