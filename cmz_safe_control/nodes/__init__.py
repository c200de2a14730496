"""Thin ROS 2 nodes over the library."""

import os

# Read before the slow imports, so that a launch process that dies during them is still missed.
PARENT = os.getppid()
