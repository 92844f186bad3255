"""What the robot has seen: SLAM, the detector, recordings and the run folder."""
