"""What the robot has seen: SLAM, the detector, recordings and the run folder."""

from hemap_common import moved

moved.install()
