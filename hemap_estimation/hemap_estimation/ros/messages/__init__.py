"""Conversions between the library's records and ROS messages."""
