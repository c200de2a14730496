# One command that the controller sent, with the state that it answered.

string WAITING="waiting"
string COLLECTING="collecting"
string CERTIFIED="certified"
string OUTSIDE="outside"
string LATE="late"
string FALLBACK="fallback"
string RETREATING="retreating"
string STARTING="starting"

# The state's stamp, or the time of sending if there was no state.
std_msgs/Header header

# `session` changes when the controller restarts. `sequence` counts its commands from 0.
uint64 session
uint64 sequence

# `state` is empty for a command sent with no state: a timeout, deactivation or shutdown.
float64[] state
float64[] input

# One of the constants above, and the reason for it.
string mode
string cause

# Of the certificate in use; NaN when there is none, and for a tube or a fence.
float64 contraction

# Whether the nominal command, the set-point or the exploration was overruled, and by what limit.
bool intervened
string limit

# `timely`: the command went out within max_latency of the state's stamp.
# `follows`: this state came one sample time after the previous step's, and is not in doubt.
bool timely
bool follows

# `epoch` rises at each withdrawal. `revision` is that of the newest certificate accepted.
uint64 epoch
uint64 revision

# Why the certificate was withdrawn; empty when no withdrawal is in force.
string withdrawal

# The controller holds the fallback command after a withdrawal, until a user acts.
bool halted
