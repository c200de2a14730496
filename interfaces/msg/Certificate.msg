# The learner's newest certificate, or word that it is withdrawn. Latched.
std_msgs/Header header

# The certificate file's text; empty for a withdrawal. The controller checks it and trusts no more.
string json

# Copies for display. The gain is written row by row. A tube's or a fence's contraction is NaN.
float64[] gain
float64 contraction

# The controller rejects an earlier epoch than its own, which rises at each withdrawal,
# and within its epoch a revision that is not above the last one that it accepted.
uint64 epoch
uint64 revision

# For a withdrawal: its reason, a digest of the problem that it concerns, and whether a user's
# goal is waiting for the controller to collect fresh samples.
string withdrawal
string problem_digest
bool collect
