"""Positions over time, as rows (N, 3) of seconds, x and y."""

import numpy as np

from hemap_common.ros.geometry import planar_pose, seconds


def follow(probe, kind, topic):
    """A list that gets a row for each message, with a covariance or without."""
    track = []

    def keep(message):
        pose = getattr(message.pose, "pose", message.pose)
        track.append((seconds(message.header.stamp), *planar_pose(pose)[:2]))

    probe.node.create_subscription(kind, topic, keep, 10)
    return track


def position_errors(true, estimated):
    """Metres (N,) at each of the true track's stamps."""
    true, estimated = np.array(true), np.array(estimated)
    return np.hypot(
        *(true[:, i] - np.interp(true[:, 0], estimated[:, 0], estimated[:, i]) for i in (1, 2))
    )


def at_stamps_of(track, other):
    """The rows whose stamps the other has too."""
    stamps = {row[0] for row in other}
    return [row for row in track if row[0] in stamps]


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))
