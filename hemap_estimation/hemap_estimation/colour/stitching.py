"""A mosaic in the making: the sharpest view of each cell, with all views brought to one light."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import groups
from hemap_estimation.colour import tones
from hemap_estimation.colour.flow import shift_onto, warp
from hemap_estimation.colour.mosaic import OVERLAP, UNFIT, WHOLLY, Mosaic, Picture
from hemap_estimation.colour.raster import CELL, TILE, TileKey, Window, to_cells, whole

_GREY, _TO_GREY = np.log(150), 0.002
"""The brightness to which pictures tend, and the weight of that beside a link's."""
_LINK = 12, 200
"""Cells that two pictures must share to be linked, and for a link of full weight."""
_SHARPER = 0.9
_ANCHOR = 1.8
"""Times its own blur, up to which a picture is moved to meet others. A far one is placed worse."""


class Stitcher:
    """Each picture has a gain. Matching each to the last would leave a step where loops close."""

    def __init__(self) -> None:
        self._mosaic = Mosaic()
        self._owners: dict[TileKey, Array] = {}
        """The number of the picture in each cell."""
        self._gains: list[Array] = []
        """For each picture: tones (3,) that were added to it, and those that would make it grey."""
        self._links: list[Array] = []
        """Two pictures, a weight, and by how much (3,) the first one's gain should be greater."""

    def add(self, window: Window, picture: Picture) -> None:
        ours, (theirs, blur) = self._mosaic.read(window), picture
        if not (better := blur < _SHARPER * ours.blur).any():
            return
        owners = np.zeros(blur.shape, np.int32)
        for key, cells in window.tiles(CELL):
            owners[cells] = self._owners.get(key, 0)
        shared = (blur < UNFIT) & (ours.blur < UNFIT)
        gain = self._link(picture, ours, owners, shared)
        if shared.sum() >= OVERLAP:
            shift = shift_onto(theirs, ours.tones, shared & (ours.blur < _ANCHOR * blur))
            better &= warp(np.isfinite(blur).astype(np.float32), shift / CELL) > WHOLLY
            theirs = warp(theirs, shift)
        self._mosaic.write(window, Picture(theirs + gain, blur), better)
        owners[better] = len(self._gains) - 1
        for key, cells in window.tiles(CELL):
            if key in self._mosaic.tiles:
                self._owners[key] = owners[cells].copy()

    def mosaic(self) -> Mosaic:
        """With the gains that suit all links best."""
        if not self._links:
            return self._mosaic
        links, (added, grey) = np.array(self._links), np.swapaxes(self._gains, 0, 1)
        rows, pairs = np.arange(len(links)).repeat(2), links[:, :2].astype(int).ravel()
        steps = sparse.csr_array((np.tile([1.0, -1], len(links)), (rows, pairs)))
        steps.resize(len(links), len(added))
        weighted = steps.T * links[:, 2]
        normal = sparse.csc_matrix(weighted @ steps + _TO_GREY * sparse.identity(len(added)))
        gains = splu(normal).solve(weighted @ links[:, 3:] + _TO_GREY * grey)
        levels = np.rint((gains - added) / tones.STEP).astype(np.int16)
        levels = np.insert(levels, 3, 0, axis=1)
        return Mosaic(
            {
                key: (tile + whole(levels[self._owners[key]])).clip(0, 255).astype(np.uint8)
                for key, tile in self._mosaic.tiles.items()
            }
        )

    def state(self) -> State:
        keys, shape = self._mosaic.tiles, (-1, TILE // CELL, TILE // CELL)
        return self._mosaic.state("stitched") | {
            "stitched_owners": np.array([self._owners[k] for k in keys], np.int32).reshape(shape),
            "stitched_gains": np.reshape(self._gains, (-1, 2, 3)),
            "stitched_links": np.reshape(self._links, (-1, 6)),
        }

    @classmethod
    def restored(cls, state: State) -> "Stitcher":
        """Empty, for the state of a detector that used no colour."""
        own = cls()
        if "stitched" in state:
            own._mosaic = Mosaic.restored(state, "stitched")
            own._owners = dict(zip(own._mosaic.tiles, state["stitched_owners"], strict=True))
            own._gains, own._links = list(state["stitched_gains"]), list(state["stitched_links"])
        return own

    def _link(self, theirs: Picture, ours: Picture, owners: Array, shared: Array) -> Array:
        """Take in a picture's overlaps with earlier ones. Returns its gain (3,) for now."""
        gaps, number = to_cells(ours.tones - theirs.tones)[shared], len(self._gains)
        others, index = np.unique(owners[shared], return_inverse=True)
        for other, own in zip(others, groups(index), strict=False):
            if len(own) >= _LINK[0]:
                step = np.median(gaps[own], axis=0) - self._gains[other][0]
                self._links.append(np.array([number, other, min(len(own) / _LINK[1], 1), *step]))
        grey = np.array(
            [_GREY - np.median(theirs.tones[::CELL, ::CELL, 0][theirs.blur < np.inf]), 0, 0]
        )
        gain = np.median(gaps, axis=0) if len(gaps) >= _LINK[0] else grey
        self._gains.append(np.array([gain, grey]))
        return gain.astype(np.float32)
