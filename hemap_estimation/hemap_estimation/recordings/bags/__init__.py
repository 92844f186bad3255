"""ROS 1 and ROS 2 bags and their messages, read and written without ROS."""
