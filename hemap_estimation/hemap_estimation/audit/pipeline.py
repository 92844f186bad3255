"""The audit: one pass of the detector over the frames as they are, then passes with objects."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from tempfile import TemporaryFile

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_estimation.audit import sampling
from hemap_estimation.audit.compositing import blur_of, plant_parts
from hemap_estimation.audit.frames import (
    FrameSpool,
    depth_scale,
    hidden,
    patches_in_photo,
    patches_seen,
)
from hemap_estimation.audit.hardware import Part
from hemap_estimation.audit.places import Block, PlacementSampler
from hemap_estimation.audit.planting import (
    AlignedCamera,
    fill_in_local_fits,
    measure_local_fit,
    plant,
)
from hemap_estimation.audit.results import CLOSE_RANGE, Audit, Outcome, Series
from hemap_estimation.audit.sampling import MATCH, Pass, Surfaces
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_estimation.results import Belief, Finding, FrameResult
from hemap_estimation.run.store.checkpoint import Progress
from hemap_estimation.settings import EstimationSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.reference import reference_cloud
from hemap_site.site import Site

_SIZE_SPAN = 3.0
"""By default, sizes run from the cleared size over this to the cleared size times this."""
_PASSES, _PER_PASS, _AWKWARD_PER_PASS = 40, 6, 4
_AREA_EACH, _AREA_EACH_AWKWARD = 0.12, 0.6
"""Square metres that an object needs in a pass, for most places to have room."""
_FEW_READINGS = 0.05
"""The share of its pixels below which a run counts an unused frame as empty, and not a misfit."""


class UnauditableError(InputError):
    """The frames can be read, but they allow no audit."""


@dataclass(frozen=True)
class AuditPlan:
    """How many cubes to plant, and of what sizes. Two thirds as many metal parts are planted."""

    passes: int | None = None
    per_pass: int | None = None
    """With neither, 240 cubes go into as few passes as the surface has room for."""
    sizes: tuple[float, float] | None = None
    """The least and the greatest side, in metres."""
    seed: int = 0
    awkward_passes: int | None = None
    """Further passes with awkward objects, of which there are by default a sixth as many."""


def audit(
    site: Site,
    views: Iterable[View],
    settings: EstimationSettings,
    plan: AuditPlan,
    on_pass: Callable[[int], object] = lambda total: None,
    robot: bool = True,
) -> Audit:
    """Plant cubes, awkward objects and metal parts in `views`, and score the detector on each.

    Args:
        on_pass: Called after each pass with objects, with the number of such passes.
        robot: Whether the frames are a wheeled robot's. If not, the whole inside is inspected.

    Raises:
        UnauditableError: The frames do not fit the site, or show nowhere to put a cube.
    """
    with TemporaryFile() as scratch:
        cloud = reference_cloud(site, settings.reference, robot)
        auditor = _Auditor(site, cloud, FrameSpool(views, scratch), settings)
        passes = _deal(auditor, plan)
        outcomes: dict[str, list[Outcome]] = {name: [] for name in passes}
        strays = 0
        for name, own in passes.items():
            for blocks in own:
                scored, unexplained = auditor.run_pass(blocks)
                outcomes[name] += scored
                strays += unexplained * (name != "awkward")  # A large body may give several.
                on_pass(sum(map(len, passes.values())))
    clean, flat = auditor.clean, None
    if clean.flat:
        flat = Series(outcomes["parts"], clean.flat.size, *(s.area for s in auditor.in_colour))
    return Audit(
        site=site.name,
        seed=plan.seed,
        passes=len(passes["cubes"]),
        frames=len(auditor.cameras),
        frames_used=auditor.frames_used,
        clean=clean,
        cubes=Series(outcomes["cubes"], clean.cleared_size, *(s.area for s in auditor.in_depth)),
        stray_findings=strays,
        flat=flat,
        awkward=outcomes["awkward"],
    )


def _deal(auditor: "_Auditor", plan: AuditPlan) -> dict[str, list[Pass]]:
    """The passes of cubes, of awkward objects and of metal parts."""
    clean, rng = auditor.clean, np.random.default_rng(plan.seed)
    count = (plan.passes or _PASSES) * (plan.per_pass or _PER_PASS)
    asked = plan.passes or (plan.per_pass and _PASSES)

    def passes(objects: int, surfaces: Surfaces, each: float, share: float) -> int:
        area = max(surfaces.cleared.area, surfaces.in_view.area / 2, each)
        most = math.ceil(share * (asked or _PASSES))
        return most if asked else min(math.ceil(objects * each / area), most)

    def span(size: float) -> tuple[float, float]:
        return size / _SIZE_SPAN, size * _SIZE_SPAN

    sizes, surfaces = plan.sizes or span(clean.cleared_size), auditor.in_depth
    placements = sampling.cubes(sizes, clean.cleared_size)
    cubes = sampling.deal(placements, surfaces, count, passes(count, surfaces, _AREA_EACH, 1), rng)
    if not cubes:
        raise UnauditableError(
            f"No cube of {sizes[0]:g} to {sizes[1]:g} m fits on the surface that the frames show. "
            "Choose smaller --sizes."
        )
    # Awkward objects test the claim of clearance, so all go on cleared surface if there is any.
    surfaces = Surfaces(*[surfaces.cleared if surfaces.cleared.area else surfaces.in_view] * 2)
    number, objects = plan.awkward_passes, -(-count // _PER_PASS)
    if number is None:
        number = passes(objects, surfaces, _AREA_EACH_AWKWARD, 1 / 4)
    else:
        objects = number * _AWKWARD_PER_PASS
    eyes = np.array([aligned.map_from_camera[:3, 3] for aligned in auditor.cameras])
    awkward = sampling.deal(
        sampling.awkward(clean.cleared_size, eyes), surfaces, objects, number, rng
    )
    parts = []
    if flat := clean.flat:
        objects, surfaces = -(-2 * count // 3), auditor.in_colour
        placements = sampling.parts(span(flat.size), flat.size)
        number = passes(objects, surfaces, _AREA_EACH, 2 / 3)
        parts = sampling.deal(placements, surfaces, objects, number, rng)
    return {"cubes": cubes, "awkward": awkward, "parts": parts}


class _Auditor:
    """Holds what the pass with nothing planted established."""

    def __init__(
        self, site: Site, cloud: ReferenceCloud, frames: FrameSpool, settings: EstimationSettings
    ) -> None:
        self._site, self._cloud, self._frames, self._settings = site, cloud, frames, settings
        self.clean, results = self._detect(frames.with_colour())
        self._empty = [np.mean(view.frame.depth > 0) < _FEW_READINGS for view in frames]
        if fault := self._fault(results):
            raise UnauditableError(fault)
        self.frames_used = sum(result.used for result in results)
        self.cameras: list[AlignedCamera] = []
        self._blurs: dict[int, Array] = {}
        # Whatever is called cleared is put to the test, even where no frame has a reading on it.
        flat_cleared = self.clean.flat.cleared if self.clean.flat else np.zeros(len(cloud), bool)
        seen, pictured = self.clean.cleared.copy(), flat_cleared.copy()
        for index, (view, result) in enumerate(zip(frames.with_colour(), results, strict=True)):
            frame, pose = view.frame, result.map_from_camera
            scale, reach = depth_scale(site, frame, pose), settings.detector.max_range
            self.cameras.append(AlignedCamera(frame.camera, pose, scale))
            read = patches_seen(site, cloud, frame.depth / scale, frame.camera, pose, reach)
            seen[read] = True
            if self.clean.flat and (photo := frame.photo()):
                pictured[patches_in_photo(cloud, read, photo, pose, CLOSE_RANGE)] = True
                self._blurs[index] = blur_of(photo.pixels)
        vacant = np.ones(len(cloud), bool)
        for finding in self.clean.findings:
            vacant &= _distances(cloud.points, finding) > MATCH
        self.in_depth, self.in_colour = (
            Surfaces(*(PlacementSampler(site, cloud, own & vacant) for own in pair))
            for pair in ((self.clean.cleared, seen), (flat_cleared, pictured))
        )
        if not self.in_depth.in_view.area:
            raise UnauditableError(
                "The frames show no floor or ledge of the reference cloud, so no cube can be "
                "planted. Record some floor, and use the default profile."
            )

    def run_pass(self, blocks: Pass) -> tuple[list[Outcome], int]:
        """What became of each block, and how many new findings were of none."""
        readings = dict.fromkeys(blocks, 0)
        in_colour = isinstance(next(iter(blocks)), Part)
        views = self._in_photos(readings) if in_colour else self._in_depth(readings)
        belief, results = self._detect(views)
        valid = not self._fault(results)
        new = [finding for finding in belief.findings if not self._was_there(finding)]
        near = {b: [f for f in new if b.distance(f.position) <= MATCH] for b in blocks}
        before, after = (_clearance(own, in_colour) for own in (self.clean, belief))
        cleared = np.isfinite(before) if in_colour else self.clean.cleared
        outcomes = [
            Outcome(
                block,
                found=bool(near[block]),
                clearance=float(after[block.patch]) if valid else math.inf,
                readings=readings[block],
                drawn_anywhere=anywhere,
                cleared_before=bool(cleared[block.patch]),
            )
            for block, anywhere in blocks.items()
        ]
        return outcomes, len(set(new).difference(*near.values()))

    def _in_depth(self, readings: dict[Block, int]) -> Iterator[View]:
        """The depth frames with the blocks in them. Counts the `readings` on each block."""
        model = self._site.surface
        measured = [
            [measure_local_fit(model, block, view.frame.depth, aligned) for block in readings]
            for view, aligned in zip(self._frames, self.cameras, strict=True)
        ]
        fits = dict(
            zip(readings, map(fill_in_local_fits, zip(*measured, strict=True)), strict=True)
        )
        for index, (view, aligned) in enumerate(zip(self._frames, self.cameras, strict=True)):
            in_frame = {block: own[index] for block, own in fits.items()}
            depth, counts = plant(model, in_frame, view.frame.depth, aligned)
            for block, count in zip(in_frame, counts, strict=True):
                readings[block] += count
            yield replace(view, frame=replace(view.frame, depth=depth))

    def _in_photos(self, readings: dict[Block, int]) -> Iterator[View]:
        """The frames with the parts in their colour images. Counts the pixels on each part."""
        parts = [block for block in readings if isinstance(block, Part)]
        centres = np.array([part.centre for part in parts])
        for index, view in enumerate(self._frames.with_colour()):
            if photo := view.frame.photo():
                pose = self.cameras[index].map_from_camera
                shown = list(compress(parts, ~hidden(centres, view.frame, pose)))
                pose = pose @ photo.depth_from_colour
                image = photo.pixels, photo.camera, pose, self._blurs[index]
                rng = np.random.default_rng(index)
                pixels, counts = plant_parts(self._site.surface, shown, *image, rng)
                for part, count in zip(shown, counts, strict=True):
                    readings[part] += count
                planted = partial(replace, photo, pixels=pixels)
                view = replace(view, frame=replace(view.frame, photo=planted))
            yield view

    def _detect(self, views: Iterable[View]) -> tuple[Belief, list[FrameResult]]:
        detector = make_detector(self._site, self._cloud, self._settings)
        results = [detector.update(view) for view in views]
        return detector.belief(), results

    def _was_there(self, finding: Finding) -> bool:
        return any(_distances(finding.position, old) <= MATCH / 2 for old in self.clean.findings)

    def _fault(self, results: list[FrameResult]) -> str:
        """Why a run with these results would clear nothing; empty if it would not."""
        used = np.array([result.used for result in results], bool)
        empty = int(np.sum(~used & self._empty))
        return Progress(used=int(used.sum()), misfit=int((~used).sum()) - empty, empty=empty).fault


def _clearance(belief: Belief, in_colour: bool) -> Array:
    """The least size (N,) in metres, of a part or else of a cube, that each patch is cleared of."""
    if not in_colour:
        return belief.clearance
    if not belief.flat:
        return np.full(len(belief.clearance), np.inf)
    return np.where(belief.flat.cleared, belief.flat.size, np.inf)


def _distances(points: Array, finding: Finding) -> Array:
    """Metres from points (..., 3) to the finding's box."""
    outside = np.maximum(np.abs(points - finding.position) - finding.size / 2, 0)
    return np.linalg.norm(outside, axis=-1)
