"""What a run's site excused, each with a photo, so that the report can list it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from hemap_common.arrays import Array, State, pack_record
from hemap_common.geometry.clustering import cluster, groups
from hemap_common.geometry.poses import invert, transform
from hemap_estimation.observations import Frame
from hemap_estimation.run.photos.framing import KeptFrame, shots_of, thumbnail
from hemap_site.exclusions.baseline import Baseline
from hemap_site.exclusions.boxes import SAME_BOX, box_change
from hemap_site.exclusions.excused import Excused, ExcusedObject, pack_objects
from hemap_site.site import KNOWN_PART_MARGIN, Site

STAGE = "excused"
"""Its name in the checkpoint."""
APART = 0.05
"""Metres between two objects of a baseline."""
_FAR = 2.5
"""Metres from which a photo shows too little."""
_BETTER = 1.3
"""The factor by which a frame must beat the kept photo, for the cost of replacing it."""


def taken_in(baseline: Baseline) -> tuple[ExcusedObject, ...]:
    """Its objects. Those of an earlier release's are found anew, and are not accepted."""
    if baseline.objects is None:
        return labelled(clusters(baseline.fixtures, "an object"))
    return baseline.objects


def clusters(points: Array, name: str) -> list[ExcusedObject]:
    """An object, not yet labelled, for each cluster of points (K, 3)."""
    return [enclosing(points[group], name) for group in groups(cluster(points, APART))]


def enclosing(points: Array, name: str) -> ExcusedObject:
    """An object, not yet labelled, whose box holds points (K, 3)."""
    low, high = points.min(axis=0), points.max(axis=0)
    return ExcusedObject("", name, (low + high) / 2, high - low)


def labelled(objects: Sequence[ExcusedObject]) -> tuple[ExcusedObject, ...]:
    """As a baseline's, the largest first."""
    ordered = sorted(objects, key=lambda own: -np.linalg.norm(own.size))
    return tuple(replace(own, label=f"B{index + 1}") for index, own in enumerate(ordered))


class ExcusedPhotos:
    """Lists what `site` excuses, and photographs the objects of which it has no photo."""

    def __init__(self, site: Site) -> None:
        self._baseline = site.baseline.made if site.baseline else None
        self._objects = [*_known(site), *(taken_in(site.baseline) if site.baseline else ())]
        if not site.asset:
            # What was photographed and accepted in another run may have been in a sister tank.
            self._objects = [replace(own, accepted="", photo=b"") for own in self._objects]
        self._shots = [(0, np.inf if own.photo else 0.0) for own in self._objects]
        """The frame and the score of each one's photo."""

    def add(self, number: int, frame: Frame, map_from_camera: Array) -> None:
        centres = np.reshape([own.position for own in self._objects], (-1, 3))
        local = transform(invert(map_from_camera), centres)
        in_view = frame.camera.project(local)[1] & (local[:, 2] < _FAR)
        wanted = [index for index in np.flatnonzero(in_view) if self._shots[index][1] < np.inf]
        if not wanted:
            return
        frame = replace(frame, photo=cache(frame.photo))
        lens = (photo.camera, photo.depth_from_colour) if (photo := frame.photo()) else None
        kept = KeptFrame(number, frame, map_from_camera, lens)
        shots = shots_of([self._objects[index] for index in wanted], kept)
        for index, shot in zip(wanted, shots, strict=True):
            if shot and shot.score > _BETTER * self._shots[index][1]:
                self._objects[index] = replace(self._objects[index], photo=thumbnail(kept, shot))
                self._shots[index] = number, shot.score

    def forget_after(self, last: int) -> None:
        for index, (number, _) in enumerate(self._shots):
            if number > last:
                self._objects[index] = replace(self._objects[index], photo=b"")
                self._shots[index] = 0, 0.0

    def state(self) -> State:
        own = {"baseline": pack_record(self._baseline), "shots": np.reshape(self._shots, (-1, 2))}
        return pack_objects(self._objects) | own

    def restore(self, state: State) -> None:
        """What was excused before a resume stays listed, though the site may have changed."""
        stored = Excused.restored(state)
        self._baseline = self._baseline or stored.baseline
        for old, (number, score) in zip(stored.objects, state["shots"].tolist(), strict=True):
            same = [i for i, own in enumerate(self._objects) if box_change(own, old) < SAME_BOX]
            if same:
                self._objects[same[0]] = replace(self._objects[same[0]], photo=old.photo)
                self._shots[same[0]] = int(number), score
            else:
                label = f"R{len(self._objects) + 1}"
                name = old.name if old.label[0] == "R" else f"{old.name}, until the run was resumed"
                self._objects.append(replace(old, label=label, name=name, accepted=""))
                self._shots.append((int(number), score))


def _known(site: Site) -> Iterator[ExcusedObject]:
    """A measured part hides nothing but itself. A box may hide anything, in every run anew."""
    for index, part in enumerate(site.known_parts):
        label, position, size = f"K{index + 1}", np.array(part.position), np.array(part.size)
        if part in site.known_shapes:
            yield ExcusedObject(label, part.name, position, size, "whoever marked it as known")
        else:
            name = f"{part.name}, and anything else in its box"
            yield ExcusedObject(label, name, position, size + 2 * KNOWN_PART_MARGIN)
