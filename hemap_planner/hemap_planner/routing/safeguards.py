"""What keeps a real robot from being stranded: its limits, and its battery."""

import math
import statistics
from collections import deque

from hemap_common.settings import StageSettings, setting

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
