"""The belief, packed for the page's 3D view."""

from base64 import b64encode
from typing import Any

import numpy as np

from hemap_estimation.run import Run
from hemap_estimation.run.cells import Area
from hemap_estimation.run.export import AREA_COLOURS

_MOST_POINTS = 120_000


def pack_scene(run: Run) -> dict[str, Any]:
    """Positions are 16-bit steps from the lowest corner, and patches' sides are millimetres."""
    assert run.plan
    cloud, chosen = run.plan.cloud, np.arange(len(run.plan.cloud))
    if len(chosen) > _MOST_POINTS:
        order = np.random.default_rng(0).random(len(chosen)) - (run.areas == Area.SUSPECT)
        chosen = np.sort(np.argsort(order)[:_MOST_POINTS])
    low, extent = cloud.points.min(axis=0), np.ptp(cloud.points, axis=0)
    step = max(float(extent.max()), 1e-3) / 65535
    steps = ((cloud.points[chosen] - low) / step).round().astype("<u2")
    sides = np.sqrt(cloud.areas[chosen] * len(cloud) / len(chosen))
    light = 0.78 + 0.22 * cloud.normals[chosen] @ (0.35, 0.25, 0.9)
    return {
        "step": step,
        "extent": extent.tolist(),
        "sides": _text((sides * 1000).clip(1, 255).astype(np.uint8).tobytes()),
        "points": _text(steps.tobytes()),
        "areas": _text(run.areas[chosen].tobytes()),
        "light": _text((light.clip(0, 1) * 255).astype(np.uint8).tobytes()),
        "colours": [AREA_COLOURS[area] for area in Area],
        "findings": [
            {"number": f.number, "centre": (f.position - low).tolist(), "size": f.size.tolist()}
            for f in run.findings
        ],
    }


def _text(data: bytes) -> str:
    return b64encode(data).decode()
