"""What keeps a real robot from getting lost or stranded."""

import math
import statistics
from collections import deque

import numpy as np

from hemap_common.geometry.poses import Pose2D
from hemap_common.sensors.camera import CameraSettings
from hemap_common.settings import StageSettings, setting
from hemap_planner.routing.routes import Router
from hemap_site.site import Site

_NEAREST, _FARTHEST = 0.5, 2.0
"""Metres from which a tag fits the image and still gives a sharp pose."""
_MAX_SLANT = math.radians(60)
_RANGE_COST = 0.5
"""Metres of driving that it is worth to see a tag from one metre nearer."""
_CELL_STRIDE = 7
"""Every so many cells are tried as a place to stand."""
_TAG_STAND_OFF = 0.03
"""Metres before a tag at which its line of sight ends: listed poses can be inside the wall."""
_SURELY_PERCENT = 1.5
"""A charge above this cannot be a share, even of an overfull battery."""
_CHARGE_WINDOW = 10.0
"""Seconds of readings in the median."""
_DRAIN_SPAN = 60.0
"""Least seconds over which a drain is measured, so that a dip under load does not pass for one."""
_DETOUR = 1.5
"""The factor on a drive's time that pays for recoveries, or for another way home."""


class SafeguardSettings(StageSettings):
    battery_reserve: float = setting(
        0.25, "Charge at which to go home, however short the way; 0 to ignore it", ge=0, le=1
    )
    battery_cutoff: float = setting(0.28, "Charge at which the base cuts its motors", ge=0, le=1)
    battery_margin: float = setting(0.05, "Charge above the cut-off to be home with", ge=0, le=1)
    battery_runtime: float = setting(
        1800.0, "Time to go from full to empty, unless the charge is seen to fall faster", "s", gt=0
    )
    max_pose_sigma: float = setting(
        0.08, "Position error (1 sigma) at which to look for tags; 0 for never", "m", 0.0, ge=0
    )
    tag_looks: int = setting(3, "Most tags to look for in one step", ge=1, le=100)


class BatteryGauge:
    """The charge, from the readings of a sensor_msgs BatteryState topic."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, float]] = deque()
        self._full = 1.0

    def add(self, time: float, percentage: float, present: bool) -> None:
        if not math.isfinite(percentage) or (percentage <= 0 and not present):
            return
        # The message is defined from 0 to 1, but a TurtleBot3 sends 0 to 100.
        if percentage > _SURELY_PERCENT:
            self._full = 100.0
        self._readings.append((time, percentage))
        while abs(time - self._readings[0][0]) > _CHARGE_WINDOW:
            self._readings.popleft()

    @property
    def charge(self) -> float | None:
        """From 0 to 1; None with no reading. A median, since the voltage dips as motors start."""
        readings = [percentage for _, percentage in list(self._readings)]
        return min(statistics.median(readings) / self._full, 1.0) if readings else None


class BatteryBudget:
    """Whether the charge lasts for a drive, with the margin above the cut-off left at its end."""

    def __init__(self, settings: SafeguardSettings) -> None:
        self._settings = settings
        self._history: deque[tuple[float, float]] = deque()

    def lasts(self, time: float, charge: float, seconds: float) -> bool:
        """For a drive of `seconds`, given the `charge` (0 to 1) at the mission's `time`.

        The readings of earlier calls give the rate of the drain.
        """
        own, history = self._settings, self._history
        history.append((time, charge))
        while len(history) > 1 and time - history[1][0] >= _DRAIN_SPAN:
            history.popleft()
        then, before = history[0]
        drain = max((before - charge) / max(time - then, _DRAIN_SPAN), 1 / own.battery_runtime)
        needed = own.battery_cutoff + own.battery_margin + drain * _DETOUR * seconds
        return charge >= max(needed, own.battery_reserve)


class TagSearch:
    """Chooses where to stand to see a listed tag, and so to regain the pose."""

    def __init__(self, site: Site, router: Router, camera: CameraSettings, margin: float) -> None:
        self._site, self._router, self._margin = site, router, margin
        self._eye_height = site.floor_z + camera.height
        self._tried: set[int] = set()

    def next_pose(self, pose: Pose2D) -> Pose2D | None:
        """The nearest pose that faces a tag not yet tried. It is a mere turn if one is in sight."""
        router = self._router
        cells = np.flatnonzero(router.room >= self._margin)[::_CELL_STRIDE]
        cells = np.append(cells, router.cells(np.array(pose[:2])))
        eyes = np.column_stack([router.points[cells], np.full(len(cells), self._eye_height)])
        # Driving while lost is the risk, so the path counts for more than the range.
        driving = router.costs(pose, cells)
        options = []
        for tag in self._site.tags.tags:
            if tag.id in self._tried:
                continue
            centre, normal = tag.map_from_tag[:3, 3], tag.map_from_tag[:3, 2]
            distance = np.linalg.norm(eyes - centre, axis=1)
            facing = (eyes - centre) @ normal > distance * math.cos(_MAX_SLANT)
            fit = facing & (distance > _NEAREST) & (distance < _FARTHEST) & np.isfinite(driving)
            fit[fit] = self._site.surface.visible(eyes[fit], centre + _TAG_STAND_OFF * normal)
            if fit.any():
                costs = np.where(fit, driving + _RANGE_COST * distance, np.inf)
                (x, y), (dx, dy) = eyes[costs.argmin(), :2], (centre - eyes[costs.argmin()])[:2]
                options.append(
                    (costs.min(), tag.id, Pose2D(float(x), float(y), math.atan2(dy, dx)))
                )
        if not options:
            return None
        _, id, goal = min(options)
        self._tried.add(id)
        return goal

    def reset(self) -> None:
        """The pose is known again, so every tag is worth a try next time."""
        self._tried.clear()
