"""The defaults that have changed since a release."""

CHANGED_DEFAULTS = {
    "alignment.points": (1300, 800),
    "colour.cleared_size": (0.03, 0.02),
    "frames.distance": (0.5, 0.3),
    "frames.turn": (1.1, 0.6),
    "recording.frame_distance": (0.1, 0.04),
    "recording.frame_turn": (0.15, 0.06),
    "slam.tag_position_sigma": (0.01, 0.015),
    "slam.tag_rotation_sigma": (0.02, 0.05),
    "slam.tilt_sigma": (0.003, 0.06),
    "slam.mount_position_sigma": (0.003, 0.005),
    "slam.mount_rotation_sigma": (0.004, 0.02),
    "waypoints.margin": (0.09, 0.05),
}
"""A released default and today's. A run that was begun with the one may go on with the other."""
