"""The poses of a recording's frames, by the SLAM or by tracking against the model."""
