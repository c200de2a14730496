# The paper's example: an unstable plant with two states, in a safe set that can be made invariant.
format: 1
sample_time: 0.1
states: [x1, x2]
inputs: [u]
state_limits:
  H: [[0.2, 0.4], [-0.2, -0.4], [-0.15, 0.2], [0.15, -0.2]]
  h: [1, 1, 1, 1]
disturbance:
  generators: [[0.05, 0.08], [0.01, 0.06]]
prior:
  A: [[0.75, 0.55], [-0.35, 1.15]]
  B: [[0.05], [0.95]]
  A_radius: 0.1
  B_radius: 0.1
