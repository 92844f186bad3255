"""Multi-hypothesis tracking of where the robot is, and the evidence that it leaves in doubt.

Wheels do not notice a carry, so the robot may at any time be in any place that looks the same.
Every few seconds a global search lists those places as pose hypotheses. Once later views have ruled
out all those of one search, the robot was where it believed at that time, and the evidence up to
then is confirmed. If one explains the views better, the robot is lost, and the rest is revoked.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, invert
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import TagSighting
from hemap_estimation.place.likelihood_field import LikelihoodField, alike, planar, shift_between
from hemap_estimation.place.range_image import Expected, RangeImage
from hemap_estimation.place.tag_check import ASTRAY, IN_PLACE, tag_offsets
from hemap_estimation.place.viewpoints import DisambiguatingViewpoints
from hemap_estimation.results import Place
from hemap_site.site import Site

_SEARCH_PERIOD, _URGENT_PERIOD = 4.0, 1.0
"""Seconds between searches, and between those for a pose that does not fit."""
_DECISIVE, _FADING = 0.05, 0.9
"""The sum of shares of views that decides between two places, and what each scan leaves of it."""
_DOUBTFUL = 0.008
"""Another pose's lead that makes the robot lost. That costs only time, so less will do."""
_POOR, _HOPELESS = 0.12, 0.3
"""Shares of a scan that contradict a pose: for an urgent search, and for the pose to be dropped."""
_SAME_FIT = 0.04
"""Metres and radians within which the section's fit is taken to be the SLAM's."""
_SLIPPED = 0.5
"""Metres and radians within which a new pose is put down to a slip, or to a rough start."""


@dataclass(eq=False)
class _Hypothesis:
    shift: Array
    """(4, 4): its pose is this times the robot's."""
    evidence_against: float = 0.0
    """What recent views have said against it, less what they have said against the robot's pose."""
    viewpoints: Array | None = None
    searches: set[float] = field(default_factory=set)
    """The stamps of those that listed it."""

    @property
    def symmetric(self) -> bool:
        """Whether it is a symmetry of the whole site, which no view could rule out."""
        return self.viewpoints is not None and len(self.viewpoints) == 0


class PlaceWatch:
    """Each method that takes a view returns a pose if the SLAM must begin again from there."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._hypotheses: list[_Hypothesis] = []
        self._searches: list[float] = []
        """The stamps of those that have a hypothesis left."""
        self._scan: RangeImage | None = None
        self._frame: RangeImage | None = None
        self._now = self._searched = self._confirmed = -math.inf
        self._began, self._revoked = math.inf, (-math.inf, -math.inf)
        self._lost = self._carried = self._symmetric = self._lidar_at_fault = False
        self._has_fitted = self._tagged = False
        self._misfit, self._losses, self._moves = 0.0, 0, 0
        self._strays: set[int] = set()

    @property
    def place(self) -> Place:
        viewpoints = [
            np.empty((0, 3)),
            *(h.viewpoints for h in self._hypotheses if h.viewpoints is not None),
        ]
        poses, counts = np.unique(np.vstack(viewpoints), return_counts=True, axis=0)
        return Place(
            self._lost,
            self._confirmed,
            self._revoked,
            np.column_stack([poses, counts]),
            self._losses,
            self._moves,
            self._lost and not self._searches,
            self._symmetric and not self._tagged,
            self._lidar_at_fault and not self._tagged,
        )

    def add_scan(self, stamp: float, scan: RangeImage, map_from_base: Array) -> Pose2D | None:
        self._now, self._scan, self._base = stamp, scan, map_from_base
        self._follow(scan)
        self._misfit = self._weigh(scan, map_from_base, _FADING)
        if self._misfit <= _POOR:
            self._has_fitted, self._lidar_at_fault = True, False
        if self._lidar_at_fault:
            return self._search(True) if abs(stamp - self._searched) >= _SEARCH_PERIOD else None
        hopeless = self._misfit > _HOPELESS or (self._lost and not self._searches)
        moved, waited = self._decide(fits=not hopeless), abs(stamp - self._searched)
        if moved or waited < _URGENT_PERIOD:
            return moved
        due = self._misfit > _POOR or waited >= _SEARCH_PERIOD
        return self._search(hopeless) if hopeless or (due and not self._lost) else None

    def add_frame(self, stamp: float, frame: RangeImage, map_from_base: Array) -> Pose2D | None:
        self._now, self._frame, self._began = stamp, frame, min(self._began, stamp)
        if self._scan is None and stamp > self._began + _SEARCH_PERIOD:
            self._confirm(stamp)  # There is no lidar.
        if not self._hypotheses:
            return None
        self._weigh(frame, map_from_base, 1.0)
        # A search would begin from the last scan's pose.
        since = invert(self._base) @ map_from_base
        moved = self._decide(fits=self._misfit <= _HOPELESS)
        return moved and Pose2D.from_matrix(moved.matrix() @ since)

    def add_tags(
        self,
        stamp: float,
        sightings: Sequence[TagSighting],
        camera: Camera,
        map_from_base: Array,
        base_from_camera: Array,
    ) -> Pose2D | None:
        """One tag in its place confirms the pose. To refute it takes two: one may be amiss."""
        cameras = self._poses(map_from_base) @ base_from_camera
        for id, (ours, *theirs) in tag_offsets(sightings, self._site.tags, camera, cameras).items():
            self._tagged |= ours < IN_PLACE
            if ours < IN_PLACE:
                self._lidar_at_fault |= self._misfit > _HOPELESS
                self.vouch(stamp)
                return None
            if self._lost and min(theirs, default=math.inf) < IN_PLACE:
                self._base = map_from_base
                moved = self._lead(self._hypotheses[int(np.argmin(theirs))])
                self.vouch(stamp)
                return moved
            if ours > ASTRAY:
                self._strays.add(id)
        if len(self._strays) > 1 and self._scan and not self._lost:
            self._carried = True
            return self._search(hopeless=True)
        return None

    def vouch(self, stamp: float) -> None:
        """Something else has shown that the robot is where it believes."""
        self._now = self._searched = stamp
        self._hypotheses, self._searches, self._strays = [], [], set()
        self._confirm(stamp)

    def overrule(self, jump: Pose2D) -> None:
        """The user has put the robot somewhere: at `jump` from where it believed."""
        if max(math.hypot(jump.x, jump.y), abs(jump.yaw)) > _SLIPPED:
            self._lose()
        if self._lost:
            self.vouch(self._now)
        self._hypotheses, self._searches = [], []

    def finish(self) -> Pose2D | None:
        """Confirm what can be. With no lidar there is no telling, and the odometry is trusted."""
        if self._scan is None or self._lidar_at_fault:
            self._confirmed = self._now
        return self._search() if self._scan and not (self._lost or self._lidar_at_fault) else None

    @cached_property
    def _field(self) -> LikelihoodField:
        assert self._scan
        return LikelihoodField(self._site.surface, self._site.floor_z + self._scan.eye[2])

    @cached_property
    def _viewpoints(self) -> DisambiguatingViewpoints:
        return DisambiguatingViewpoints(self._site, self._field)

    def _poses(self, map_from_base: Array) -> Array:
        """(1 + hypotheses, 4, 4), the robot's first."""
        return np.array([map_from_base, *(h.shift @ map_from_base for h in self._hypotheses)])

    def _follow(self, scan: RangeImage) -> None:
        """Keep each hypothesis at its own best fit, as the SLAM keeps the robot."""
        if self._hypotheses:
            poses = self._field.refine(planar(self._poses(self._base)[1:]), scan.points())[0]
            ours = self._own_fit(scan)
            for hypothesis, pose in zip(self._hypotheses, poses, strict=True):
                hypothesis.shift = shift_between(ours, pose)

    def _own_fit(self, scan: RangeImage) -> Array:
        """The robot's pose (3,), fitted as the hypotheses are, so that both err alike."""
        pose = planar(self._base[None])
        fitted = self._field.refine(pose, scan.points())[0]
        return fitted[0] if np.abs(fitted - pose).max() < _SAME_FIT else pose[0]

    def _weigh(self, sight: RangeImage, map_from_base: Array, fading: float) -> float:
        """Weigh each hypothesis by a view. Returns the share that contradicts the robot's pose."""
        low, high = sight.expect(sight.cast(self._site.surface, self._poses(map_from_base)))
        ours, theirs = Expected(low[:1], high[:1]), Expected(low[1:], high[1:])
        if self._hypotheses:
            for hypothesis, share in zip(
                self._hypotheses, sight.case_against(ours, theirs), strict=True
            ):
                hypothesis.evidence_against = fading * hypothesis.evidence_against + share
        return float(sight.misfit(ours)[0])

    def _search(self, hopeless: bool = False) -> Pose2D | None:
        """List the places that the last scan fits."""
        assert self._scan
        scan, self._searched = self._scan, self._now
        ours, found = self._own_fit(scan), self._field.search(scan.points())
        known = self._hypotheses
        self._hypotheses = [_Hypothesis(shift_between(ours, pose)) for pose in found]
        self._weigh(scan, self._base, 1.0)
        other = ~alike(found, ours[None])[:, 0]
        others = list(compress(self._hypotheses, other))
        if hopeless or any(h.evidence_against < -_DOUBTFUL for h in known + others):
            return self._relocate(ours)
        self._hypotheses, found = others, found[other]
        places = planar(np.reshape([h.shift @ self._base for h in known], (-1, 4, 4)))
        for hypothesis, same in zip(self._hypotheses, alike(found, places), strict=True):
            (known[same.argmax()] if same.any() else hypothesis).searches.add(self._now)
        self._hypotheses = known + [h for h in self._hypotheses if h.searches]
        self._searches.append(self._now)
        return self._decide()

    def _decide(self, fits: bool = True) -> Pose2D | None:
        """Drop the hypotheses that are ruled out, and confirm what that allows."""
        best = min(self._hypotheses, key=lambda h: h.evidence_against, default=None)
        if best and best.evidence_against < -(_DECISIVE if self._lost else _DOUBTFUL):
            self._carried |= self._lost
            return self._lead(best) if self._lost else self._search()
        self._hypotheses = [h for h in self._hypotheses if h.evidence_against < _DECISIVE]
        self._plan_viewpoints()
        # The robot's start, or its last pose, settles a symmetry of the whole site.
        open_ = [h.searches for h in self._hypotheses if self._carried or not h.symmetric]
        settled = [stamp for stamp in self._searches if not any(stamp in s for s in open_)]
        if settled and fits:
            self._confirm(settled[-1])
            self._searches = [stamp for stamp in self._searches if stamp > settled[-1]]
        return None

    def _confirm(self, stamp: float) -> None:
        if self._lost:
            self._revoked = self._revoked[0], self._now
        self._confirmed, self._lost, self._carried = stamp, False, False

    def _relocate(self, ours: Array) -> Pose2D | None:
        """The robot is lost. It goes on from the best of the places just found."""
        assert self._scan
        hypotheses, self._hypotheses, self._searches, self._strays = self._hypotheses, [], [], set()
        poses = np.reshape([h.shift @ self._base for h in hypotheses], (-1, 4, 4))
        misfits = self._scan.misfit_at(self._site.surface, poses)
        fitting = misfits <= min(misfits.min(initial=1) + _DECISIVE, _HOPELESS)
        # A lidar that has never fitted may see what the model lacks, or be mounted amiss.
        self._lidar_at_fault = not fitting.any() and (self._lidar_at_fault or not self._has_fitted)
        if self._lidar_at_fault:
            return None
        self._lose()
        if not fitting.any():
            self._carried = True
            return None
        gaps = planar(poses) - ours
        apart = np.maximum(np.hypot(*gaps[:, :2].T), np.arccos(np.cos(gaps[:, 2])))
        nearest = np.flatnonzero(fitting)[apart[fitting].argmin()]
        self._carried |= apart[nearest] > _SLIPPED
        self._hypotheses = list(compress(hypotheses, fitting))
        self._searches = [self._now]
        for hypothesis in self._hypotheses:
            hypothesis.searches = {self._now}
        return self._lead(hypotheses[nearest])

    def _lose(self) -> None:
        self._revoked = self._revoked[0] if self._lost else self._confirmed, self._now
        self._lost, self._losses = True, self._losses + (not self._lost)

    def _lead(self, leader: _Hypothesis) -> Pose2D:
        """Put the robot in a hypothesis's place, and drop its own."""
        self._hypotheses.remove(leader)
        self._base, self._moves = leader.shift @ self._base, self._moves + 1
        for hypothesis in self._hypotheses:
            hypothesis.shift, hypothesis.viewpoints = hypothesis.shift @ invert(leader.shift), None
            hypothesis.evidence_against -= leader.evidence_against
        self._plan_viewpoints()
        return Pose2D.from_matrix(self._base)

    def _plan_viewpoints(self) -> None:
        for hypothesis in self._hypotheses:
            if hypothesis.viewpoints is None and self._scan and self._frame:
                sights = self._scan, self._frame
                hypothesis.viewpoints = self._viewpoints.between(
                    self._base, hypothesis.shift, *sights
                )
            self._symmetric |= hypothesis.symmetric
