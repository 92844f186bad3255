"""The commands that measure and train the detector."""
