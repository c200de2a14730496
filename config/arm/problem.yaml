# A two-link arm under position servos, in radians and seconds. Its commands are the joints'
# positions, and may ask for more than the limits allow.
format: 1
sample_time: 0.02
states: [shoulder, elbow, shoulder_speed, elbow_speed]
inputs: [shoulder_command, elbow_command]
history: auto
state_limits: {lower: [-1, 0.2, -1.5, -1.5], upper: [1, 2.2, 1.5, 1.5]}
input_limits: {lower: [-1.3, -0.1], upper: [1.3, 2.5]}
estimation_error: {bound: [0.0001, 0.0001, 0.003, 0.003]}
disturbance: {estimate: {margin: 1.2}}
max_latency: 0.01
bridge_lost_states: true
