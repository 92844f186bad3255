"""What all recordings share: keyframes, images, calibration and trajectories."""
