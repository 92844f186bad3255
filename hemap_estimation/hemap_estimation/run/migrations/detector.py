"""The depth detector's state as releases a5f27fe and 70f2a13 stored it, so that a run resumes."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import voxels
from hemap_estimation.depth.structure import PatchFaces, Structure
from hemap_estimation.detector.clearance import Clearance
from hemap_estimation.detector.maps.occupancy import VOXEL, WELL_SEEN
from hemap_estimation.detector.maps.prior import HANGING_PRIOR, RESTING_PRIOR
from hemap_estimation.settings.detector import DetectorSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import SMALLEST, faces_up
from hemap_site.site import Site

_RELEASED = {"resting": -4, "hanging": -9, "margin": 2, "wall": 0.05, "link": 0.07}
"""Their priors and margin in log-odds, and in metres: how near a wall the clearance of a5f27fe did
not hold, and how near two sightings were of one object."""


def upgraded_detector(
    state: State, blank: State, site: Site, cloud: ReferenceCloud, settings: DetectorSettings
) -> State:
    """A stored detector `state` in today's form.

    What it does not determine, such as the camera's noise, comes from `blank`: the state of a
    detector that has seen nothing.
    """
    if "sightings" not in state:
        return state
    faces = PatchFaces(Structure(site, settings.model_tolerance), cloud)
    clearance = Clearance(site, cloud, faces, settings)
    ruled_out, cells = _ruled_out(state, cloud, faces, clearance.sizes), _voxels(state)
    near = KDTree(cells["point"]).query(cloud.points, distance_upper_bound=_RELEASED["link"])[0]
    ruled_out[near < np.inf] = False
    cubes, surface = (np.zeros_like(own.cells) for own in (clearance.cubes, clearance.surface))
    cubes["earlier"] = -WELL_SEEN * ruled_out
    surface["earlier"] = -WELL_SEEN * ruled_out.any(axis=1)
    result = blank | state | {"cubes": cubes, "surface": surface, "surfaces": cells}
    if "returns" in state:
        views, returns = state["returns"]
        result["wet"] = WELL_SEEN * (4 * returns < views - 1)
    return result


def _ruled_out(state: State, cloud: ReferenceCloud, faces: PatchFaces, sizes: Array) -> Array:
    """Whether (N, S) a cube of each size was ruled out on each patch."""
    upward = faces_up(cloud.normals)
    if "cube_evidence" in state:
        needed = _RELEASED["margin"] - np.where(upward, _RELEASED["resting"], _RELEASED["hanging"])
        read = state["returns"][1] > 0
        return (state["cube_evidence"].sum(axis=0) >= needed[:, None]) & read[:, None]
    ruled_out = sizes.astype(np.float32) >= state["clearance"][:, None]
    held = np.flatnonzero(upward & ruled_out.any(axis=1))
    ruled_out[held[faces.of(held).distance[:, 1] <= _RELEASED["wall"]]] = False
    return ruled_out


def _voxels(state: State) -> Array:
    """Each sighting's points, with the log-odds that all the sightings near it gave together."""
    counts, evidence, _, resting, *eye = state["sightings"].T
    owner, points = np.repeat(np.arange(len(counts)), counts.astype(int)), state["sighting_points"]
    seen_from = state.get("sighting_viewpoints", voxels(np.transpose(eye), _RELEASED["wall"])[1])
    cells, tree = np.zeros(len(points), VOXEL), KDTree(points)
    for sighting in range(len(counts)):
        found = tree.query_ball_point(points[owner == sighting], _RELEASED["link"])
        near = np.unique(owner[np.concatenate(found).astype(int)])
        best = [evidence[near[seen_from[near] == own]].max() for own in np.unique(seen_from[near])]
        rests = resting[near].any()
        odds = sum(best) + _RELEASED["resting" if rests else "hanging"]
        # A finding stays one, whichever prior it gets now.
        least = -(RESTING_PRIOR + HANGING_PRIOR) + 1 if odds > 0 else 0
        total = max(odds - (RESTING_PRIOR if rests else HANGING_PRIOR), least)
        cells["earlier"][owner == sighting] = total
        cells["viewpoints"][owner == sighting] = len(best)
    # A sighting's points lie farther apart than voxels, and would pass for flying pixels.
    corners = SMALLEST / 2 * np.array(list(itertools.product((-1, 1), repeat=3)))
    cells = np.repeat(cells, len(corners))
    cells["point"] = (points[:, None] + corners).reshape(-1, 3)
    cells = cells[np.argsort(-cells["earlier"], kind="stable")]
    return cells[voxels(cells["point"], SMALLEST)[0]]
