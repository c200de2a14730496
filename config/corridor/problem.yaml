# A differential-drive robot that drives along a corridor at 0.5 m/s and steers by its turn rate.
# Its centre must stay within 0.4 m of the middle. Metres, radians and seconds.
format: 1
sample_time: 0.1
states: [offset, heading]
inputs: [turn_rate]
state_limits: {lower: [-0.4, -0.5], upper: [0.4, 0.5]}
input_limits: {lower: [-1], upper: [1]}

# The offset moves at v·sin(heading), and the model takes v·heading. They differ by at most
# v·|heading|³/6. Within one sample |heading| ≤ 0.5 + 1·0.1, so with v ≤ 0.5 the model errs by at
# most 0.1·0.5·0.6³/6 = 0.0018 m. The heading is linear. Bumps add 0.001 m and 0.004 rad.
disturbance: {bound: [0.0028, 0.004]}

# The wheels deliver between 80 % and all of the commanded speed and turn rate.
prior:
  A: [[1, 0.045], [0, 1]]
  B: [[0.00205], [0.09]]
  A_radius: [[0, 0.005], [0, 0]]
  B_radius: [[0.00045], [0.01]]
