# The machine's state at one sample. The stamp is the time of the measurement.
# With a fence, the frame is the pose's.
std_msgs/Header header

# In the order and the units of `states` in the problem file.
float64[] values
