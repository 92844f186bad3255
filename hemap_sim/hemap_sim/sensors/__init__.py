"""The simulated cameras and lidar, with their noise and their faults."""
