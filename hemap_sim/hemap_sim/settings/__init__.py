"""The simulated world's settings, and all of HEMaP's settings as one group."""

from typing import Any, Literal

from hemap_common.settings import StageSettings, setting
from hemap_estimation.settings import ReplaySettings
from hemap_planner.settings import PlannerSettings
from hemap_sim.settings.gazebo import GazeboSettings


class WorldSettings(StageSettings):
    """The defaults are the standard trial. `TRIALS` has the others."""

    depth_noise: float = setting(1.0, "Depth noise over a D435's nominal", ge=0, le=10)
    exact_depth: bool = setting(
        False, "Depth has no error, and the colour camera's field, as in the paper's simulation"
    )
    moved_pieces: int = setting(0, "Pieces of structure that are 1 cm off the model", ge=0, le=100)
    missing_tags: float = setting(0.0, "Share of the listed tags that are not there", ge=0, le=1)
    spread: float = setting(
        0.0, "Each trial scales each size from `bend` on, and the noise, by 1 ± this", ge=0, le=0.5
    )
    awkward_objects: float = setting(
        0.0, "Share of the objects that are at a wall, in a corner or on a ledge", ge=0, le=1
    )
    objects: int = setting(0, "Objects in a trial; 0 for the set's own number", ge=0, le=200)
    scans: str = setting("", "The folder of meshes for the object set `scanned`")
    textures: str = setting("", "A folder of photographs of plate; with none, paint is made up")
    scoring: Literal["standard", "field"] = setting(
        "standard", "Match findings to objects' centres, or to their boxes"
    )
    tilt: bool = setting(False, "The robot tilts with the floor and on sills")
    bend: float = setting(
        0.0, "Smooth shift of the plate in each axis, 1 sigma", "m", ge=0, le=0.02
    )
    weld: float = setting(0.0, "Bead at the foot of each upright", "m", ge=0, le=0.015)
    tag_plates: float = setting(0.0, "Tags stand off their walls", "m", ge=0, le=0.01)
    puddles: float = setting(0.0, "Share of the floor that returns no depth", ge=0, le=0.6)
    gloss: float = setting(0.0, "Share of the floor that loses depth at a slant", ge=0, le=0.6)
    repeating_noise: float = setting(0.0, "Correlation of depth noise between frames", ge=0, le=0.6)
    holes: float = setting(0.0, "Share of the readings at 1 m that are lost in blobs", ge=0, le=0.5)
    baseline: float = setting(0.0, "Of the stereo pair, for its shadows", "m", ge=0, le=0.2)
    fattening: float = setting(0.0, "Growth of outlines in depth, at 424 wide", "px", ge=0, le=10)
    disparity_error: float = setting(
        0.0, "Fixed relative error of depth for each metre of range", "1/m", ge=0, le=0.03
    )
    mount_offset: float = setting(0.0, "Of the camera, along each axis", "m", ge=0, le=0.05)
    mount_angle: float = setting(0.0, "Of the camera, about each axis", "rad", ge=0, le=0.2)
    slip: float = setting(0.0, "Share of its motion that one drive in ten loses", ge=0, le=0.5)
    colour_lag: float = setting(0.0, "Age of a colour image at its stamp", "s", ge=0, le=0.3)
    readout: float = setting(0.0, "From its top row's exposure to the bottom's", "s", ge=0, le=0.1)


HARSH = {"world.depth_noise": 2.0, "world.moved_pieces": 3, "world.missing_tags": 0.5}
FIELD: dict[str, Any] = {
    "world.spread": 0.5,
    "world.awkward_objects": 0.5,
    "world.scoring": "field",
    "world.tilt": True,
    "world.bend": 0.005,
    "world.weld": 0.008,
    "world.tag_plates": 0.003,
    "world.puddles": 0.03,
    "world.repeating_noise": 0.35,
    "world.holes": 0.03,
    "world.baseline": 0.05,
    "world.fattening": 2.0,
    "world.disparity_error": 0.01,
    "world.mount_offset": 0.005,
    "world.mount_angle": 0.02,
    "world.slip": 0.05,
    "world.colour_lag": 0.06,
    "world.readout": 0.03,
}
WORN = {**FIELD, "world.bend": 0.01, "world.gloss": 0.2}
TRIALS: dict[str, dict[str, Any]] = {"standard": {}, "harsh": HARSH, "field": FIELD, "worn": WORN}


class Settings(PlannerSettings, ReplaySettings):
    world: WorldSettings = WorldSettings()
    gazebo: GazeboSettings = GazeboSettings()
