# A motor swings a link from hanging to well past level, in radians, seconds and newton metres.
# Gravity's torque is far from linear over that range, so the model has a term for it.
format: 1
sample_time: 0.05
states: [angle, rate]
inputs: [torque]
history: auto
terms: ["sin(angle)"]
state_limits: {lower: [-2.5, -6], upper: [2.5, 6]}
input_limits: {lower: [-7], upper: [7]}
estimation_error: {bound: [0.001, 0.02]}
disturbance: {estimate: {margin: 1.2}}
