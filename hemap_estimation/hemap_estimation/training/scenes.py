"""A labelled scene, with and without its objects, from which training images are made."""

from typing import NamedTuple

from hemap_common.arrays import Array


class Scene(NamedTuple):
    """Images (H, W) of one view. Radiance is linear, with a median of 1."""

    clean: Array
    """(H, W, 3) radiance without the objects."""
    radiance: Array
    """(H, W, 3) with them."""
    labels: Array
    """The number, from 1, of the object in each pixel; 0 for none."""
    alpha: Array
    """The share of each pixel, of 255, that objects cover."""
    widths: Array
    """(K,) metres across each object, by its number."""
    geometry: Array
    """(H / 4, W / 4, 3), from `predict`."""
    uv: Array | None = None
    """(H, W, 2) metres in a texture, if the plate is plain and so can be given any."""
