"""The simulated world's settings, and all of HEMaP's settings as one group."""

from hemap_common.settings import StageSettings, setting
from hemap_estimation.settings import ReplaySettings
from hemap_planner.settings import PlannerSettings
from hemap_sim.gazebo.settings import GazeboSettings


class WorldSettings(StageSettings):
    """The defaults are the standard trial. `HARSH` has the harsh one."""

    depth_noise: float = setting(1.0, "Depth noise over a D435's nominal", ge=0, le=10)
    moved_pieces: int = setting(0, "Pieces of structure that are 1 cm off the model", ge=0, le=100)
    missing_tags: float = setting(0.0, "Share of the listed tags that are not there", ge=0, le=1)


HARSH = {"world.depth_noise": 2.0, "world.moved_pieces": 3, "world.missing_tags": 0.5}


class Settings(PlannerSettings, ReplaySettings):
    world: WorldSettings = WorldSettings()
    gazebo: GazeboSettings = GazeboSettings()
