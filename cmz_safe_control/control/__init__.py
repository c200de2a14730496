"""What runs in the loop, as plain classes that know no ROS."""
