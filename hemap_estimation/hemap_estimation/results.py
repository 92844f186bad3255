"""What an inspection has established so far."""

import math
from dataclasses import dataclass, field

import numpy as np

from hemap_common.arrays import Array


@dataclass(frozen=True, eq=False)
class Finding:
    """Something that is not in the model."""

    position: Array
    """(3,) the centre of its bounding box."""
    size: Array
    """(3,) the sides of that box, along the map's axes."""
    confidence: float
    """The detector's posterior that it is there. It ranks findings, but is not calibrated."""
    viewpoints: int = field(default=0, kw_only=True)
    """From how many places it was seen; 0 if the detector did not count them."""
    by_colour: bool = field(default=False, kw_only=True)
    """Whether only colour shows it. Its height is then not measured."""


@dataclass(frozen=True, eq=False)
class FlatBelief:
    """What colour has established."""

    cleared: Array
    """(N,) whether a part as wide as `size` would have been found on the patch."""
    searched: Array
    """(N,) whether it was seen from close enough, even if the plate's marks could hide one."""
    size: float
    """Metres."""
    contrast: float | None
    """None, but in a run of release 70f2a13, which cleared of discs with this contrast."""
    used: int
    poor: int
    """Colour images that were evidence, and those that were dark, blurred or burnt out."""
    baseline: str | None
    """The date of the baseline that they were compared with."""


@dataclass(frozen=True, eq=False)
class Belief:
    """The detector's conclusions. Arrays are (N,), one value for each reference patch."""

    findings: list[Finding]
    probability: Array
    """P(H1): that a foreign object is on the patch."""
    clearance: Array
    """The side in metres of the smallest cube that would have been seen there; else infinite."""
    cleared: Array
    """Whether the clearance is within `cleared_size`, or on a steep face `hanging_size`."""
    cleared_size: float
    hanging_size: float
    coverage: float
    """The cleared share of the inspectable area."""
    no_depth: Array | None = None
    """Whether the patch is not cleared because it was in view and returned no depth."""
    flat: FlatBelief | None = None
    """None if no colour image was tested."""
    flat_entropy: Array | None = None
    """The nats of each patch's entropy that only colour can remove. A run does not store it."""
    caveats: tuple[str, ...] = ()
    """Sentences for the verdict, each a reason to doubt the frames or their poses."""


@dataclass(frozen=True, eq=False)
class FrameResult:
    """What the detector made of one view."""

    used: bool
    """False when the frame gave no evidence: it was empty, or it did not fit the model."""
    fit: float
    """The share of its readings that agree with the model."""
    map_from_camera: Array
    """The pose after alignment to the model."""
    keep_photo: bool
    """Whether the frame may be wanted as the picture of a finding."""


@dataclass(frozen=True, eq=False)
class Place:
    """How sure the robot is of which part of the site it is in. Times are the frames' stamps."""

    lost: bool = False
    confirmed: float = -math.inf
    """Frames up to this time were taken where they were believed to be, unless revoked."""
    revoked: tuple[float, float] = (-math.inf, -math.inf)
    """The last time that it was lost: frames after the first time, and up to the second."""
    lookouts: Array = field(default_factory=lambda: np.empty((0, 4)))
    """(K, 4): a pose, and how many places that look like this one a view from it would rule out."""
    losses: int = 0
    """How often it has become lost."""
    moves: int = 0
    """How often its pose has jumped to another place."""
    adrift: bool = False
    """Whether it is lost, and the lidar's scan fits nowhere."""
    symmetric: bool = False
    """Whether the whole site has been found to look the same from another pose."""
    unwatched: bool = False
    """Whether neither a scan nor a tag has fitted the model, though there is a lidar."""
