"""A run of the clean space, turned into the site's baseline."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.errors import InputError
from hemap_common.geometry.clustering import voxels
from hemap_estimation.colour.mosaic import Mosaic
from hemap_estimation.colour.stitching import Stitcher
from hemap_estimation.detector.fixtures import faint_fixtures
from hemap_estimation.run.photos.excused import APART, clusters, enclosing, labelled, taken_in
from hemap_estimation.run.photos.framing import thumbnail
from hemap_estimation.run.photos.photo_store import best_shots, load_frame
from hemap_estimation.run.reader import ReportedFinding, Run
from hemap_estimation.run.review.entries import now
from hemap_estimation.run.review.marks import DEBRIS
from hemap_estimation.run.shapes import VOXEL, sighted_shape
from hemap_estimation.run.store.folder import FRAMES
from hemap_estimation.run.store.origin import refuse_other_asset
from hemap_site.exclusions.baseline import Baseline
from hemap_site.exclusions.boxes import SAME_BOX, Box, box_change, corners, near_boxes
from hemap_site.exclusions.excused import ExcusedObject
from hemap_site.resolution import is_level
from hemap_site.site import Site

_AROUND_DEBRIS = 0.3
"""Metres that are left out around it. A finding may be only the plainest part of its object."""
_BENDS = "bend", "bend_unknown", "bend_tally"


def make_baseline(site: Site, run: Run, reviewed: bool = True) -> Baseline:
    """All that the run saw, less what is marked as debris.

    Unless the space is known to have been clean, it must be `reviewed`: each finding has a mark.
    The site's present baseline gives the fixtures that the run did not raise again. What
    it takes in with no mark is listed as not yet accepted.

    Raises:
        InputError: The run is of another site, incomplete, not reviewed, or has no shape.
    """
    _check(site, run, reviewed)
    state = run.stored_state()
    if "bend" not in state:
        raise InputError(
            f"{run.folder} holds no picture and no shape of the space. It was made with the paper "
            "profile, or by an earlier release. Inspect again with the default profile."
        )
    debris = [f for f in run.findings if f.state in DEBRIS]
    states = {visit: run.visit(visit).stored_state() for visit in {f.visit for f in run.findings}}
    # What was only a doubt has been reviewed by no one, so it is not learnt.
    shapes = {
        f: sighted_shape(f, states[f.visit], site.floor_z) for f in run.findings if f not in debris
    }
    objects = [_object_of(finding, shape) for finding, shape in shapes.items()]
    earlier = site.baseline if reviewed else None
    points = np.vstack(
        [earlier.fixtures if earlier else np.empty((0, 3)), *shapes.values()]
        + ([] if reviewed else [faint_fixtures(state)])
    )
    listed = [*objects, *(taken_in(earlier) if earlier else ())]
    listed += clusters(
        points[~near_boxes(points, listed, APART)], "a trace, too faint for a finding"
    )
    whole = Baseline(
        site.fingerprint,
        run.manifest.started,
        str(run.manifest.source.get("recording", run.folder.resolve())),
        0.0,
        0.0,
        points[voxels(points, VOXEL)[0]],
        look_and_shape(picture_of(state), state),
        labelled(_photographed(listed, run)),
    )
    return without(whole, debris, site)


def without(baseline: Baseline, debris: Sequence[Box], site: Site) -> Baseline:
    """`baseline`, having forgotten all that is in and around the boxes of `debris`."""

    def near(places: Array) -> Array:
        return near_boxes(places, debris, _AROUND_DEBRIS)

    mosaic, patches = Mosaic.restored(baseline.arrays).without(near), site.space.patches
    level = is_level(patches.normals)
    seen = mosaic.shows(patches.points[level], site.floor_z)
    return replace(
        baseline,
        seen=float(patches.areas[level][seen].sum()),
        unseen=float(patches.areas[level][~seen].sum()),
        fixtures=baseline.fixtures[~near(baseline.fixtures)],
        arrays=baseline.arrays | mosaic.state(),
        objects=tuple(own for own in taken_in(baseline) if not _forgotten(own, debris)),
    )


def accepting(baseline: Baseline, boxes: Sequence[Box], author: str) -> Baseline:
    """`baseline`, with those of its objects accepted that have one of `boxes`."""
    objects = [
        replace(own, accepted=own.accepted or f"{author} on {now()[:10]}")
        if any(box_change(own, box) < SAME_BOX for box in boxes)
        else own
        for own in taken_in(baseline)
    ]
    return replace(baseline, objects=tuple(objects))


def _forgotten(own: ExcusedObject, debris: Sequence[Box]) -> bool:
    """Whether all of it is near one of `debris`."""
    box = np.array(list(product(*corners(own).T)))
    return any(near_boxes(box, [one], _AROUND_DEBRIS).all() for one in debris)


def _object_of(finding: ReportedFinding, shape: Array) -> ExcusedObject:
    """A finding that was marked false or known has been accepted by that."""
    mark, name = finding.mark, "a flat object" if finding.by_colour else "an object"
    found = enclosing(np.vstack([corners(finding), shape]), (mark and mark.note) or name)
    return replace(found, accepted=(mark.author or "the inspector") if mark else "")


def _photographed(objects: list[ExcusedObject], run: Run) -> list[ExcusedObject]:
    """Later runs photograph those that none of this run's kept frames shows."""
    visit, result = run.counted_visits[-1], []
    folder, frames = visit.folder / FRAMES, visit.progress.kept_frames
    for own, shots in zip(objects, best_shots(folder, frames, objects), strict=True):
        kept = load_frame(folder, shots[0].frame) if shots and not own.photo else None
        result.append(replace(own, photo=thumbnail(kept, shots[0])) if kept else own)
    return result


def picture_of(state: State) -> Mosaic:
    """From a detector's `state`."""
    return Stitcher.restored(state).mosaic()


def look_and_shape(mosaic: Mosaic, state: State) -> State:
    """A baseline's arrays, with the bends of a detector's `state`."""
    return mosaic.state() | {name: state[name] for name in _BENDS}


def check_site(site: Site, run: Run) -> None:
    """Raises `InputError` unless `run` inspected `site`, and the same tank of it."""
    if run.manifest.fingerprint != site.fingerprint:
        raise InputError(
            f"{run.folder} is a run of another site ('{run.manifest.site}'), or the site has been "
            "built again since. Give a run and its own site."
        )
    refuse_other_asset(run.folder, run.manifest, site.asset)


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
