"""Space carving: the occupancy map of objects that return no depth, or a mirror image's."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.sensors.depth_edges import dilate
from hemap_estimation.depth.comparison import FAR, STRIDE, Comparison
from hemap_estimation.depth.holes import COMMON
from hemap_estimation.depth.probes import Probes, in_view
from hemap_estimation.depth.scoring import CEILING
from hemap_estimation.detector.maps.occupancy import WELL_SEEN, OccupancyMap, total
from hemap_estimation.detector.maps.prior import RESTING_PRIOR
from hemap_site.resolution import MIN_DEPTH
from hemap_site.site import Site

_VOXEL = 0.02
"""Metres: a voxel's side, and the least height that tells a body from a puddle."""
_PARALLAX = 0.25
"""Metres between viewpoints. From nearer together, a dark patch of a face gives the same holes."""
_RANGE = 1.5
"""Metres within which a hole may begin a body. Farther off, a stereo camera has too many."""
_USUALLY_WET = 0.01
"""The share of level surface with no depth that the prior of a body allows for."""


class BodyMap(OccupancyMap):
    """Voxels that lay in unexplained holes, and that no ray has passed through since."""

    def __init__(self, site: Site, max_range: float) -> None:
        """Frames from beyond `max_range` metres are no evidence."""
        # A hole leaves a whole ray in question, so each voxel on it starts from lower odds.
        super().__init__("bodies", site.surface.bounds[0], _VOXEL, _PARALLAX, RESTING_PRIOR)
        self._site, self._max_range = site, max_range

    def measure(self, frame: Comparison, holes: Array) -> tuple[Array, Array]:
        """Add voxels along a frame's holes. Returns those (M,) in view, and their log-odds.

        `holes` are the log-odds of a body on every `STRIDE`-th ray, from `HoleModel`.
        """
        index, probes = in_view(frame, self.cells["point"], np.inf)
        # A hole that a known body explains is no evidence for the space before or behind it.
        sure = (total(self.cells)[index] >= WELL_SEEN) & (_carve(frame, probes, holes) > 0)
        explained = np.zeros(holes.shape, bool)
        explained[probes.rows[sure] // STRIDE, probes.columns[sure] // STRIDE] = True
        holes = holes * ~dilate(explained, 2)
        points = self.unmapped(self._along_rays(frame, holes > -np.log(COMMON)), probes.points)
        # A puddle has no height.
        heights = np.linalg.norm(self._site.surface.closest(points)[0] - points, axis=1)
        self.extend(points[(heights > self.size) & ~self._site.exclusion_mask(points)])
        index, probes = in_view(frame, self.cells["point"], self._max_range)
        return index, _carve(frame, probes, holes)

    def discounted(self, wet_share: float) -> Array:
        """The cells, in a space where `wet_share` of the level surface gives holes."""
        # The more puddles and gloss there are, the more often their holes agree by chance.
        cells = self.cells.copy()
        cells["earlier"] = total(cells) - cells["current"] - np.log1p(wet_share / _USUALLY_WET)
        return cells

    def _along_rays(self, frame: Comparison, rays: Array) -> Array:
        """Points (N, 3) in the model, about one to a voxel, on the rays of a mask."""
        rows, columns = (STRIDE * at for at in np.nonzero(rays))
        depths = np.arange(MIN_DEPTH, _RANGE, self.size)
        ray, step = np.nonzero(depths < frame.predicted.distance[rows, columns, None])
        # Near the camera, many rays pass through one voxel.
        apart = STRIDE * np.maximum(self.size * frame.camera.fx / depths // STRIDE, 1).astype(int)
        kept = (rows[ray] % apart[step] == 0) & (columns[ray] % apart[step] == 0)
        rows, columns = rows[ray[kept]], columns[ray[kept]]
        return frame.points(rows, columns, depths[step[kept]])


def _carve(frame: Comparison, probes: Probes, holes: Array) -> Array:
    """The log-odds (N,) for a body at each probe."""
    reading = probes.read(frame.nearest)
    passed = ~probes.read(dilate(frame.holes, 1)) & (reading < FAR) & (reading > probes.depth)
    in_hole = probes.read(frame.holes) & (probes.depth < probes.read(frame.predicted.distance))
    evidence = holes[probes.rows // STRIDE, probes.columns // STRIDE] * in_hole
    return np.where(passed, -CEILING, evidence)
