# A DC motor, in radians, seconds, amperes and volts. Its owner has its equations and no log.
format: 1
sample_time: 0.05
states: [angle, speed, current]
inputs: [voltage]
state_limits: {lower: [-1.5, -6, -2.5], upper: [1.5, 6, 2.5]}
input_limits: {lower: [-6], upper: [6]}
disturbance: {bound: [2e-4, 8e-3, 4e-3]}
prior:
  time: continuous
  parameters:
    inertia: [0.01, 0.016]
    resistance: [1.5, 2.2]
    torque_constant: [0.11, 0.15]
    inductance: 0.1
    friction: 0.01
  A:
    - [0, 1, 0]
    - [0, -friction / inertia, torque_constant / inertia]
    - [0, -torque_constant / inductance, -resistance / inductance]
  B: [[0], [0], [1 / inductance]]
