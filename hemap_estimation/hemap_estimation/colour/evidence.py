"""Evidence by colour: spots raise suspects, and pictures with none clear patches."""

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import invert, transform
from hemap_estimation.colour.clearance import FlatClearance
from hemap_estimation.colour.contrast import Judged, bearable_reach, judge
from hemap_estimation.colour.focus import edge_widths
from hemap_estimation.colour.ground import Ground
from hemap_estimation.colour.light import Lamp
from hemap_estimation.colour.mosaic import Mosaic
from hemap_estimation.colour.ortho import COARSEST, Ortho, register
from hemap_estimation.colour.palette import Palette, Palettes
from hemap_estimation.colour.puddles import Puddles
from hemap_estimation.colour.settings import ColourSettings
from hemap_estimation.colour.spots import Spot, find_spots
from hemap_estimation.colour.stitching import Stitcher
from hemap_estimation.colour.suspects import SpotLog, Suspect
from hemap_estimation.depth.comparison import Comparison
from hemap_estimation.depth.structure import Structure
from hemap_estimation.observations import Photo
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

_SOFT = 6.0
"""Pixels of blur for each 1,000 of focal length, beyond which an image is out of focus."""
_FIRST_GUESS = 3.0
"""Pixels of blur, until an image has edges that tell it."""
_OVER_SURFACE = np.array([0, 0, 0.02])


class ColourEvidence:
    def __init__(
        self,
        site: Site,
        cloud: ReferenceCloud,
        structure: Structure,
        settings: ColourSettings,
        max_range: float,
        report_threshold: float,
    ) -> None:
        """`max_range` is in metres. `report_threshold` is the least probability of a finding."""
        self._site, self._cloud, self._max_range = site, cloud, max_range
        self._contrast = float(np.log1p(settings.cleared_contrast))
        self.ground = Ground(site, cloud, structure)
        self.clearance = FlatClearance(cloud, settings.cleared_size, report_threshold)
        self.baseline = Mosaic.restored(site.baseline.arrays) if site.baseline else Mosaic()
        self._lamp, self._puddles, self._stitcher = Lamp(), Puddles(), Stitcher()
        self._palette, self._log = Palettes(Palette(), Palette()), SpotLog()
        self._edge_widths = np.full(2, _FIRST_GUESS)
        self._suspects: list[Suspect] | None = None
        self.used = self.poor = 0
        """Images that showed a level face; and those too dark, blurred or burnt out to."""

    def update(self, frame: Comparison, photo: Photo, viewpoint: int) -> bool:
        """Returns whether the image may show a finding."""
        widths = edge_widths(photo.pixels)
        widths = np.where(np.isnan(widths), self._edge_widths, widths)
        if widths.max() > _SOFT * max(photo.camera.fx / 1000, 0.75):
            self.poor += 1
            return False
        self._edge_widths, self._suspects = widths, None
        kept, dim = False, []
        for window, patches in self.ground.windows(self._in_sight(frame, photo)):
            ortho = register(self.ground, window, frame, photo, widths, self._lamp, self._puddles)
            if ortho:
                dim.append(ortho.dim)
                if ortho.valid.any():
                    kept |= self._weigh(ortho, patches, viewpoint)
        if dim:
            poor = bool(min(dim) > 0.5)
            self.used, self.poor = self.used + (not poor), self.poor + poor
        return kept

    def suspects(self) -> list[Suspect]:
        if self._suspects is None:
            self._suspects = self._log.suspects(self._palette)
        return self._suspects

    def cleared(self) -> Array:
        """The patches (N,). The palette may have grown since they were seen."""
        cleared, kinds = self.clearance.cleared(), self.clearance.kinds
        trusted = cleared & (kinds >= 0)
        reach = self._palette.plate.reach(kinds[trusted])
        cleared[trusted] = reach <= bearable_reach(self._contrast)
        return cleared

    def state(self) -> State:
        stages = self.clearance, self._lamp, self._puddles, self._stitcher, self._palette, self._log
        own = {"images": np.array([self.used, self.poor]), "edge_widths": self._edge_widths}
        return own | {name: array for stage in stages for name, array in stage.state().items()}

    def restore(self, state: State) -> None:
        (self.used, self.poor), self._edge_widths = state["images"].tolist(), state["edge_widths"]
        self._stitcher, self._palette = Stitcher.restored(state), Palettes.restored(state)
        self._lamp.restore(state)
        self._puddles.restore(state)
        self.clearance.restore(state)
        self._log.restore(state)
        self._suspects = None

    def _in_sight(self, frame: Comparison, photo: Photo) -> Array:
        """The level patches that the image may show sharply enough."""
        near = self._cloud.near(frame.eye, self._max_range)
        near = near[self.ground.level[near]]
        offsets = frame.eye - self._cloud.points[near]
        blur = (offsets**2).sum(axis=1) * self._edge_widths[1] / photo.camera.fy
        near = near[blur < COARSEST * offsets[:, 2]]
        points = self._cloud.points[near]
        rows, columns, depth, inside = frame.project(points)
        local = transform(invert(photo.depth_from_colour), frame.local(points))
        inside &= photo.camera.project(local)[1] & (depth < self._max_range)
        return near[inside & (frame.predicted.distance[rows, columns] > 0.9 * depth)]

    def _weigh(self, ortho: Ortho, patches: Array, viewpoint: int) -> bool:
        judged: Judged = judge(ortho, self._palette, self.baseline.matched(ortho), self._contrast)
        self.clearance.update(ortho, patches, self._unless_excused(ortho, judged))
        self._stitcher.add(ortho)
        spots = [spot for spot in find_spots(ortho, judged, viewpoint) if not self._excused(spot)]
        self._log.refute(ortho, judged, spots, self._palette)
        return self._log.add(spots, self._palette)

    def _excused(self, spot: Spot) -> bool:
        return bool(self._site.exclusion_mask(spot.points + _OVER_SURFACE).mean() > 0.5)

    def _unless_excused(self, ortho: Ortho, judged: Judged) -> Judged:
        virtual = judged.virtual.copy()
        virtual[:, ortho.valid] *= ~self._site.exclusion_mask(
            ortho.points()[ortho.valid] + _OVER_SURFACE
        )
        return judged._replace(virtual=virtual)
