"""The belief, packed for the page's 3D view."""

from base64 import b64encode
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_estimation.run import Run
from hemap_estimation.run.cells import Area
from hemap_estimation.run.export import AREA_COLOURS

_MOST_POINTS = 120_000
_NEAR_FINDING = 0.4
"""Metres within which a large site keeps all of its patches, as far as half of the points go."""
_ABOVE = 0, -0.05, 0.4
"""From a finding that no frame shows, to where it is looked at from."""


def pack_scene(run: Run) -> dict[str, Any]:
    """Positions are 16-bit steps from the lowest corner, and patches' sides are millimetres."""
    assert run.plan
    cloud = run.plan.cloud
    chosen, weights = _thinned(run)
    low, extent = cloud.points.min(axis=0), np.ptp(cloud.points, axis=0)
    step = max(float(extent.max()), 1e-3) / 65535
    steps = ((cloud.points[chosen] - low) / step).round().astype("<u2")
    sides = np.sqrt(cloud.areas[chosen] * weights)
    return {
        "step": step,
        "extent": extent.tolist(),
        "sides": _text((sides * 1000).clip(1, 255).astype(np.uint8).tobytes()),
        "points": _text(steps.tobytes()),
        "areas": _text(run.areas[chosen].tobytes()),
        "normals": _text((cloud.normals[chosen] * 127).astype(np.int8).tobytes()),
        "colours": [AREA_COLOURS[area] for area in Area],
        "findings": [
            {
                "number": f.number,
                "centre": (f.position - low).tolist(),
                "size": f.size.tolist(),
                "eye": ((f.shots[0].eye if f.shots else f.position + _ABOVE) - low).tolist(),
            }
            for f in run.findings
        ],
    }


def _thinned(run: Run) -> tuple[Array, Array]:
    """The patches (K,) to show, and how many patches each stands for."""
    assert run.plan
    points = run.plan.cloud.points
    if len(points) <= _MOST_POINTS:
        return np.arange(len(points)), np.ones(len(points))
    centres = KDTree(np.reshape([finding.position for finding in run.findings], (-1, 3)))
    near = centres.query(points, distance_upper_bound=_NEAR_FINDING)[0] < np.inf
    near_share = min(_MOST_POINTS / 2 / max(near.sum(), 1), 1)
    far_share = (_MOST_POINTS - near_share * near.sum()) / max((~near).sum(), 1)
    shares = np.where(near, near_share, min(far_share, 1))
    chosen = np.flatnonzero(np.random.default_rng(0).random(len(points)) < shares)
    return chosen, 1 / shares[chosen]


def _text(data: bytes) -> str:
    return b64encode(data).decode()
