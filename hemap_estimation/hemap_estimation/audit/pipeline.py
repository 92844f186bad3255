"""The audit: one pass of the detector over the frames as they are, then passes with objects."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from tempfile import TemporaryFile

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_estimation.audit.awkward import draw_awkward
from hemap_estimation.audit.discs import audit_discs
from hemap_estimation.audit.frames import FrameSpool, depth_scale, patches_seen
from hemap_estimation.audit.places import Block, PlacementSampler
from hemap_estimation.audit.planting import (
    AlignedCamera,
    fill_in_local_fits,
    measure_local_fit,
    plant,
)
from hemap_estimation.audit.results import Audit, Outcome
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_estimation.results import Belief, Finding, FrameResult
from hemap_estimation.run.store.checkpoint import Progress
from hemap_estimation.settings import EstimationSettings
from hemap_site.reference import reference_cloud
from hemap_site.site import Site

MATCH = 0.1
"""Metres from a cube within which the centre of a finding must be, for a hit."""
SPACING = 0.4
"""Metres between the cubes of a pass, so that no finding is near two of them."""
_AT_CLEARED_SIZE = 0.25
"""The share of cubes that have just the cleared size, which is what a report promises."""
_SIZE_SPAN = 3.0
"""By default, sizes run from the cleared size over this to the cleared size times this."""
_TRIES = 40
_AWKWARD_PER_PASS = 4
_FEW_READINGS = 0.05
"""The share of its pixels below which a run counts an unused frame as empty, and not a misfit."""


class UnauditableError(InputError):
    """The frames can be read, but they allow no audit."""


@dataclass(frozen=True)
class AuditPlan:
    """How many cubes to plant, and of what sizes."""

    passes: int = 40
    per_pass: int = 6
    """At most: a small area holds fewer."""
    sizes: tuple[float, float] | None = None
    """The least and the greatest side, in metres."""
    seed: int = 0
    awkward_passes: int | None = None
    """Further passes with awkward objects. None is a quarter of `passes`, rounded up."""

    @property
    def all_passes(self) -> int:
        """The passes with cubes and those with awkward objects."""
        extra = -(-self.passes // 4) if self.awkward_passes is None else self.awkward_passes
        return self.passes + extra


def audit(
    site: Site,
    views: Iterable[View],
    settings: EstimationSettings,
    plan: AuditPlan,
    on_pass: Callable[[], object] = lambda: None,
) -> Audit:
    """Plant cubes, awkward objects and flat discs in `views`, and score the detector on each.

    `on_pass` is called `plan.all_passes` times, after each pass that changes the depth frames.
    Raises `UnauditableError` if the frames do not fit the site, or show nowhere to put a cube.
    """
    with TemporaryFile() as scratch:
        spool = FrameSpool(views, scratch)
        auditor, flat = _Auditor(site, spool, settings), None
        cleared_size = auditor.clean.cleared_size
        sizes = plan.sizes or (cleared_size / _SIZE_SPAN, cleared_size * _SIZE_SPAN)
        rng = np.random.default_rng(plan.seed)
        outcomes: list[Outcome] = []
        strays = 0
        for _ in range(plan.passes):
            scored, unexplained = auditor.run_pass(auditor.draw_cubes(plan.per_pass, sizes, rng))
            outcomes, strays = outcomes + scored, strays + unexplained
            on_pass()
        awkward: list[Outcome] = []
        awkward_rng = np.random.default_rng([plan.seed, 1])
        for _ in range(plan.passes, plan.all_passes):
            awkward += auditor.run_pass(auditor.draw_awkward(awkward_rng))[0]
            on_pass()
        if spool.has_colour:
            passes = -(-plan.passes // 2)
            flat = audit_discs(site, auditor.cloud, spool.with_colour, settings, passes, rng)
    if not outcomes:
        raise UnauditableError(
            f"No cube of {sizes[0]:g} to {sizes[1]:g} m fits on the surface that the frames show. "
            "Choose smaller --sizes."
        )
    return Audit(
        site=site.name,
        seed=plan.seed,
        passes=plan.passes,
        frames=len(auditor.cameras),
        frames_used=auditor.frames_used,
        clean=auditor.clean,
        area_in_view=auditor.in_view.area,
        area_cleared=auditor.cleared.area,
        outcomes=outcomes,
        stray_findings=strays,
        flat=flat,
        awkward=awkward,
    )


class _Auditor:
    """Holds what the pass with nothing planted established."""

    def __init__(self, site: Site, frames: FrameSpool, settings: EstimationSettings) -> None:
        self._site, self._frames, self._settings = site, frames, settings
        self.cloud = cloud = reference_cloud(site, settings.reference)
        self.clean, results = self._detect(frames)
        self._empty = [np.mean(view.frame.depth > 0) < _FEW_READINGS for view in frames]
        if fault := self._fault(results):
            raise UnauditableError(fault)
        self.frames_used = sum(result.used for result in results)
        self.cameras: list[AlignedCamera] = []
        # Whatever is called cleared is put to the test, even where no frame has a reading on it.
        seen = self.clean.cleared.copy()
        for view, result in zip(frames, results, strict=True):
            frame, pose = view.frame, result.map_from_camera
            scale, reach = depth_scale(site, frame, pose), settings.detector.max_range
            self.cameras.append(AlignedCamera(frame.camera, pose, scale))
            seen[patches_seen(site, cloud, frame.depth / scale, frame.camera, pose, reach)] = True
        vacant = np.ones(len(cloud), bool)
        for finding in self.clean.findings:
            vacant &= _distances(cloud.points, finding) > MATCH
        self.in_view = PlacementSampler(site, cloud, seen & vacant)
        self.cleared = PlacementSampler(site, cloud, self.clean.cleared & vacant)
        if not self.in_view.area:
            raise UnauditableError(
                "The frames show no floor or ledge of the reference cloud, so no cube can be "
                "planted. Record some floor, and use the default profile."
            )

    def draw_cubes(
        self, count: int, sizes: tuple[float, float], rng: np.random.Generator
    ) -> dict[Block, bool]:
        """Cubes for one pass, each with whether it was drawn from all the surface in view.

        The others are drawn from the cleared surface, which may be too small a part to get many.
        """
        cubes: dict[Block, bool] = {}
        for _ in range(count):
            anywhere = not self.cleared.area or rng.random() < 0.5
            sampler = self.in_view if anywhere else self.cleared
            size = sizes[0] * (sizes[1] / sizes[0]) ** rng.random()
            if rng.random() < _AT_CLEARED_SIZE and sizes[0] <= self.clean.cleared_size <= sizes[1]:
                size = self.clean.cleared_size
            place = sampler.draw_place(rng)
            for _ in range(_TRIES):
                cube = sampler.draw_block(np.full(3, size), place, rng)
                if cube and _is_apart(cube, cubes):
                    cubes[cube] = anywhere
                    break
        return cubes

    def draw_awkward(self, rng: np.random.Generator) -> dict[Block, bool]:
        """As `draw_cubes`. They go on cleared surface if there is any, to test that claim."""
        blocks: dict[Block, bool] = {}
        sampler = self.cleared if self.cleared.area else self.in_view
        eyes = np.array([aligned.map_from_camera[:3, 3] for aligned in self.cameras])
        for _ in range(_AWKWARD_PER_PASS):
            name, sides, finish, place = draw_awkward(self.clean.cleared_size, rng)
            for _ in range(_TRIES):
                block = sampler.draw_block(sides, place or sampler.draw_place(rng), rng)
                if block and block.distance(eyes) > MATCH and _is_apart(block, blocks):
                    blocks[replace(block, finish=finish, name=name)] = sampler is self.in_view
                    break
        return blocks

    def run_pass(self, blocks: dict[Block, bool]) -> tuple[list[Outcome], int]:
        """What became of each block, and how many new findings were of none."""
        readings = dict.fromkeys(blocks, 0)
        belief, results = self._detect(self._planted(readings))
        valid = not self._fault(results)
        new = [finding for finding in belief.findings if not self._was_there(finding)]
        near = {b: [f for f in new if b.distance(f.position) <= MATCH] for b in blocks}
        outcomes = [
            Outcome(
                block,
                found=bool(near[block]),
                clearance=float(belief.clearance[block.patch]) if valid else math.inf,
                readings=readings[block],
                drawn_anywhere=anywhere,
                cleared_before=bool(self.clean.cleared[block.patch]),
            )
            for block, anywhere in blocks.items()
        ]
        return outcomes, len(set(new).difference(*near.values()))

    def _planted(self, readings: dict[Block, int]) -> Iterator[View]:
        """The frames with the blocks in them. Counts the `readings` on each block."""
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

    def _detect(self, views: Iterable[View]) -> tuple[Belief, list[FrameResult]]:
        detector = make_detector(self._site, self.cloud, self._settings)
        results = [detector.update(view) for view in views]
        return detector.belief(), results

    def _was_there(self, finding: Finding) -> bool:
        return any(_distances(finding.position, old) <= MATCH / 2 for old in self.clean.findings)

    def _fault(self, results: list[FrameResult]) -> str:
        """Why a run with these results would clear nothing; empty if it would not."""
        used = np.array([result.used for result in results], bool)
        empty = int(np.sum(~used & self._empty))
        return Progress(used=int(used.sum()), misfit=int((~used).sum()) - empty, empty=empty).fault


def _distances(points: Array, finding: Finding) -> Array:
    """Metres from points (..., 3) to the finding's box."""
    outside = np.maximum(np.abs(points - finding.position) - finding.size / 2, 0)
    return np.linalg.norm(outside, axis=-1)


def _is_apart(block: Block, others: Iterable[Block]) -> bool:
    return all(block.gap(other) >= SPACING for other in others)
