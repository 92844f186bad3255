"""A run of the clean space, turned into the site's baseline."""

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.errors import InputError
from hemap_estimation.colour.mosaic import Mosaic
from hemap_estimation.colour.puddles import Puddles
from hemap_estimation.colour.stitching import Stitcher
from hemap_estimation.detector.clustering import voxels
from hemap_estimation.detector.fixtures import elected
from hemap_estimation.results import Finding
from hemap_estimation.run.reader import Run
from hemap_site.baseline import Baseline
from hemap_site.boxes import near_boxes
from hemap_site.resolution import is_level
from hemap_site.site import Site

_AROUND_DEBRIS = 0.3
"""Metres that are left out around it. A finding may be only the plainest part of its object."""
_AROUND_FINDING = 0.1
_VOXEL = 0.01
_LOW = 0.2
"""Metres up to which a robot's camera sees a thing's top."""
_BENDS = "bend", "bend_unknown", "bend_tally"


def make_baseline(site: Site, run: Run, reviewed: bool = True) -> Baseline:
    """All that the run saw, less what is marked as debris.

    Unless the space is known to have been clean, it must be `reviewed`: each finding has a mark.
    The site's present baseline gives the fixtures that the run did not raise again.
    """
    _check(site, run, reviewed)
    state = run.stored_state()
    if "bend" not in state:
        raise InputError(
            f"{run.folder} holds no picture and no shape of the space. It was made with the paper "
            "profile, or by an earlier release. Inspect again with the default profile."
        )
    debris = [f for f in run.findings if f.mark and f.mark.kind == "debris"]
    solid = [f for f in run.findings if not f.by_colour and f not in debris]
    # What was only a doubt has been reviewed by no one, so it is not learnt.
    sighted = state["sighting_points"]
    parts = [
        _filled(sighted[near_boxes(sighted, [f], _AROUND_FINDING)], f, site.floor_z) for f in solid
    ]
    points = np.vstack([np.empty((0, 3)) if reviewed else elected(state), *parts])
    if reviewed and site.baseline:
        points = np.vstack([points, site.baseline.fixtures])
    points = points[~near_boxes(points, debris, _AROUND_DEBRIS)]
    mosaic = picture_of(state).without(lambda places: near_boxes(places, debris, _AROUND_DEBRIS))

    patches = site.patches
    level = is_level(patches.normals) & patches.inspectable
    seen = mosaic.shows(patches.points[level], site.floor_z)
    return Baseline(
        site.fingerprint,
        run.manifest.started,
        str(run.manifest.source.get("recording", run.folder.resolve())),
        float(patches.areas[level][seen].sum()),
        float(patches.areas[level][~seen].sum()),
        points[voxels(points, _VOXEL)[0]],
        look_and_shape(mosaic, state),
    )


def picture_of(state: State) -> Mosaic:
    """From a detector's `state`. What one view took for water, later ones may have read."""
    mosaic, puddles = Stitcher.restored(state).mosaic(), Puddles()
    if mosaic.tiles:
        puddles.restore(state)
    return mosaic.dried(puddles.dry)


def look_and_shape(mosaic: Mosaic, state: State) -> State:
    """A baseline's arrays, with the bends of a detector's `state`."""
    return mosaic.state() | {name: state[name] for name in _BENDS}


def _filled(points: Array, finding: Finding, floor_z: float) -> Array:
    """With all that is under them, for a low thing on the floor: its far sides were hidden."""
    if finding.position[2] + finding.size[2] / 2 > floor_z + _LOW or len(points) == 0:
        return points
    columns = points - np.arange(0, _LOW, 2 * _VOXEL)[:, None, None] * [0, 0, 1]
    return columns[columns[..., 2] > finding.position[2] - finding.size[2] / 2 - _VOXEL]


def check_site(site: Site, run: Run) -> None:
    """Raises `InputError` unless `run` inspected `site`."""
    if run.manifest.fingerprint != site.fingerprint:
        raise InputError(
            f"{run.folder} is a run of another site ('{run.manifest.site}'), or the site has been "
            "built again since. Give a run and its own site."
        )


def _check(site: Site, run: Run, reviewed: bool) -> None:
    check_site(site, run)
    if not run.complete:
        cause = run.progress.fault or "It did not reach its end. Resume it first."
        raise InputError(f"{run.folder} cannot be a baseline. {cause}")
    if reviewed and (unmarked := [str(f.number) for f in run.findings if not f.mark]):
        raise InputError(
            f"{run.folder} has findings with no mark: {', '.join(unmarked)}. A baseline would hide "
            "them for good, so mark each as debris, false or known first."
        )
