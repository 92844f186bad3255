"""The points that a run measured on a finding, by which a site knows it again."""

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import cluster, voxels
from hemap_common.geometry.poses import transform
from hemap_estimation.results import Finding
from hemap_estimation.run.photos.photo_store import load_frame
from hemap_estimation.run.reader import ReportedFinding, Run
from hemap_estimation.run.store.folder import FRAMES
from hemap_site.exclusions.baseline import NEAR_FIXTURE
from hemap_site.exclusions.boxes import SAME_BOX, near_boxes
from hemap_site.site import KNOWN_PART_MARGIN, Site

VOXEL = 0.01
_AROUND_FINDING = 0.1
"""Metres. A finding's box may hold only the plainest part of its object."""
_LOW = 0.2
"""Metres up to which a robot's camera sees an object's top."""
_OFF_MODEL = 0.02
"""Metres from the model within which a reading may be of bent plate."""


def sighted_shape(finding: Finding, state: State, floor_z: float) -> Array:
    """Points (K, 3) on and around `finding`, from a detector's `state`. A flat one has none."""
    if finding.by_colour:
        return np.empty((0, 3))
    sighted = state["sighting_points"]
    return _filled(sighted[near_boxes(sighted, [finding], _AROUND_FINDING)], finding, floor_z)


def own_shape(finding: ReportedFinding, run: Run, site: Site) -> Array:
    """Points (K, 3) on `finding` and on nothing beside it."""
    visit = run.visit(finding.visit)
    points = sighted_shape(finding, visit.stored_state(), site.floor_z)
    if len(points) == 0:
        return points
    # The detector drops readings at a grazing angle, as of a low top. The kept frames have them.
    parts = [points]
    frames = (shot.frame for shot in finding.shots if shot.visit == visit.number)
    for kept in filter(None, (load_frame(visit.folder / FRAMES, number) for number in frames)):
        depth = kept.frame.depth
        seen = transform(
            kept.map_from_camera, kept.frame.camera.rays()[depth > 0] * depth[depth > 0, None]
        )
        seen = seen[near_boxes(seen, [finding], KNOWN_PART_MARGIN)]
        off_model = np.linalg.norm(site.surface.closest(seen)[0] - seen, axis=1) > _OFF_MODEL
        parts.append(_filled(seen[off_model], finding, site.floor_z))
    points = np.vstack(parts)
    smaller = [other for other in run.findings if other.size.prod() < finding.size.prod()]
    points = points[~near_boxes(points, smaller, SAME_BOX)]
    labels = cluster(points, NEAR_FIXTURE)
    points = points[np.isin(labels, labels[near_boxes(points, [finding], SAME_BOX)])]
    return points[voxels(points, VOXEL)[0]]


def _filled(points: Array, finding: Finding, floor_z: float) -> Array:
    """With all that is under them, for a low object on the floor: its far sides were hidden."""
    if finding.position[2] + finding.size[2] / 2 > floor_z + _LOW or len(points) == 0:
        return points
    columns = points - np.arange(0, _LOW, 2 * VOXEL)[:, None, None] * [0, 0, 1]
    return columns[columns[..., 2] > finding.position[2] - finding.size[2] / 2 - VOXEL]
