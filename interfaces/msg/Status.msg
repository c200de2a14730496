# What the controller is doing and why. Latched, and published when it changes.
std_msgs/Header header

# As in Step.
string mode
string cause

# Whether a certificate is in use. Only the mode "certified" says that its guarantee applies.
bool has_certificate
float64 contraction
uint64 epoch
uint64 revision
string withdrawal

# Why the last state was refused, and why the last certificate was rejected.
string state_refusal
string certificate_rejection

# Counts since the controller started.
uint64 states_accepted
uint64 states_refused
uint64 timeouts
uint64 late_commands
uint64 skipped_transitions
uint64 nominal_refused
uint64 interventions
uint64 certificates_adopted
uint64 certificates_rejected
uint64 withdrawals
