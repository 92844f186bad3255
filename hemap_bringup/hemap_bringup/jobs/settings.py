"""The settings of a real robot and its recordings. `hemap_sim.settings` adds a simulator's."""

from hemap_estimation.settings import ReplaySettings
from hemap_planner.settings import PlannerSettings


class RobotSettings(PlannerSettings, ReplaySettings):
    """Every group that applies without a simulator."""
