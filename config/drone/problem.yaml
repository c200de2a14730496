# A drone that takes accelerations and must stay in a cube 2 m wide, in metres and seconds.
# Its axes do not interact; its drag and its response are known roughly.
format: 1
sample_time: 0.1
states: [x, vx, y, vy, z, vz]
inputs: [ax, ay, az]
state_limits: {lower: [-1, -1, -1, -1, -1, -1], upper: [1, 1, 1, 1, 1, 1]}
input_limits: {lower: [-2, -2, -2], upper: [2, 2, 2]}
disturbance: {bound: [0.001, 0.005, 0.001, 0.005, 0.001, 0.005]}
prior:
  A:
    - [1, 0.1, 0, 0, 0, 0]
    - [0, 0.97, 0, 0, 0, 0]
    - [0, 0, 1, 0.1, 0, 0]
    - [0, 0, 0, 0.97, 0, 0]
    - [0, 0, 0, 0, 1, 0.1]
    - [0, 0, 0, 0, 0, 0.97]
  B: [[0.005, 0, 0], [0.09, 0, 0], [0, 0.005, 0], [0, 0.09, 0], [0, 0, 0.005], [0, 0, 0.09]]
  A_radius:
    - [0, 0.002, 0, 0, 0, 0]
    - [0, 0.03, 0, 0, 0, 0]
    - [0, 0, 0, 0.002, 0, 0]
    - [0, 0, 0, 0.03, 0, 0]
    - [0, 0, 0, 0, 0, 0.002]
    - [0, 0, 0, 0, 0, 0.03]
  B_radius: [[0.001, 0, 0], [0.02, 0, 0], [0, 0.001, 0], [0, 0.02, 0], [0, 0, 0.001], [0, 0, 0.02]]
