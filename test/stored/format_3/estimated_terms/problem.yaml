format: 1
sample_time: 0.1
states: [angle, rate]
inputs: [torque]
state_limits:
  lower: [-1.0, -1.0]
  upper: [1.0, 1.0]
input_limits:
  lower: [-2.0]
  upper: [2.0]
disturbance:
  estimate: {margin: 1.2}
operating_point:
  state: [0.0, 0.0]
  input: learn
estimation_error:
  bound: [0.012, 0.05]
history: 2
terms: [sin(2 * angle)]
