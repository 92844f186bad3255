"""The parts of the SLAM node."""
