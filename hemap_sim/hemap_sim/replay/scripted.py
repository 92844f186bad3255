"""A trial with no mission and no SLAM: views from a script of reachable poses."""

import math

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from hemap_common.geometry.poses import Pose2D, perturb
from hemap_estimation.observations import View
from hemap_sim.replay.recording import RecordedTruth, TrialRecording
from hemap_sim.scoring import Mission, set_up
from hemap_sim.settings import Settings
from hemap_sim.world import World
from hemap_site.site import Site

_POSE_SIGMA = np.repeat([0.01, 0.01], 3)
"""Radians and metres: about the SLAM's error in the field trial."""
_SECONDS_A_VIEW = 2.0


def scripted_recording(
    site: Site, kind: str, settings: Settings, seed: int, places: int = 12, headings: int = 6
) -> TrialRecording:
    """Look all round from the centres of k-means clusters of the reachable floor.

    The objects, steel and camera are those of `run_trial` with the same arguments. Each pose has
    an independent error, which its covariance states. An object is in view if one of these
    `places` x `headings` views has a sight line to it.
    """
    site, objects = set_up(site, kind, settings, seed)
    world, rng = World(site, objects, settings, seed), np.random.default_rng([seed, 8])
    views, poses = [], []
    standpoints = world.standpoints(margin=0.05)[:, :2]
    centres = kmeans2(standpoints, places, minit="++", seed=rng)[0]
    for x, y in standpoints[vq(centres, standpoints)[0]]:
        for yaw in (np.arange(headings) + rng.random()) * math.tau / headings:
            world.drive(0, 0, _SECONDS_A_VIEW)
            world.carry(Pose2D(x, y, yaw - math.pi))
            poses.append(world.map_from_camera)
            estimate = perturb(poses[-1], rng.normal(0, _POSE_SIGMA))
            views.append(View(world.frame(), estimate, np.diag(_POSE_SIGMA**2)))
    drawn = [world.as_drawn(debris) for debris in world.objects]
    truth = RecordedTruth(world.objects, drawn, world.in_view(np.array(poses)), world.sizes)
    return TrialRecording(f"scripted, {kind}", kind, site, settings, views, truth, Mission(seed))
