"""Thin ROS 2 nodes over the library."""
