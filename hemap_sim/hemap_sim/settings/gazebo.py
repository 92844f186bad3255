"""Settings of the Gazebo world."""

from typing import Literal

from hemap_common.settings import StageSettings, setting


class GazeboSettings(StageSettings):
    engine: Literal["ogre", "ogre2"] = setting("ogre", "Gazebo's render engine: ogre or ogre2")
    step: float = setting(0.01, "Physics step", "s", ge=0.0001, le=0.01)
    real_time_factor: float = setting(1.0, "Fastest that Gazebo's clock may run", gt=0, le=100)
    colour_width: int = setting(848, "Width of the 16:9 colour image", "px", ge=160, le=1920)
    colour_rate: float = setting(2.5, "Colour images a second", "Hz", ge=1, le=30)
    depth_rate: float = setting(2.5, "Depth images a second", "Hz", ge=1, le=30)
