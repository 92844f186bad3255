"""All settings of the planner."""

from typing import Literal

from hemap_common.sensors.camera import CameraSettings
from hemap_common.settings import StageSettings, setting
from hemap_planner.routing.safeguards import SafeguardSettings
from hemap_site.reference import ReferenceSettings

_PAPER_STEPS = 35


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


class MissionSettings(StageSettings):
    """The mission ends at the first of these limits, and the robot returns to its start."""

    steps: int = setting(
        0,
        "Steps on the region graph; 0 to sweep until nothing is left",
        paper=_PAPER_STEPS,
        ge=0,
        le=100_000,
    )
    time_budget: float = setting(0.0, "Time by which to be back; 0 for no limit", "s", ge=0)
    coverage_goal: float = setting(1.0, "Cleared share of the surface at which to stop", gt=0, le=1)
    waypoints_per_step: int = setting(2, "Waypoints in each step's region", ge=1, le=100)
    close_ups: bool = setting(True, "Go to each finding for a close, centred photo", paper=False)
    attempts: int = setting(3, "Failed drives after which a step is given up", ge=1, le=100)
    speed: float = setting(0.2, "Speed that plans assume", "m/s", gt=0, le=5)
    turn_rate: float = setting(1.5, "Turning speed that plans assume", "rad/s", gt=0, le=10)


class CarrierSettings(StageSettings):
    """What carries the camera. A robot's size is the site's, since its floor depends on it."""

    kind: Literal["robot", "free", "pole"] = setting(
        "robot", "A wheeled robot; a hand or a drone; or a pole through an opening"
    )
    radius: float = setting(0.06, "Of the drone, the hand or the pole's head", "m", gt=0, le=1)
    length: float = setting(2.5, "The pole's reach beyond the opening", "m", gt=0, le=20)
    openings: str = setting(
        "", "Names of those to go in by, with commas between; by default the hatches"
    )
    team: str = setting(
        "", "Names of the openings at which several carriers go in at once, to share the regions"
    )
    transfer_time: float = setting(
        60.0, "To take the camera out of one opening and put it in at another", "s", gt=0
    )

    @property
    def opening_names(self) -> list[str]:
        return _names(self.openings)

    @property
    def team_names(self) -> list[str]:
        return _names(self.team)


class RegionSettings(StageSettings):
    strategy: str = setting("hemap", "hemap, random, greedy, or one that a package registers")
    replan_every: int = setting(1, "Steps between solutions of the chain", paper=10, ge=1, le=1000)
    smoothing: float = setting(0.001, "Added to each region's target share (delta)", gt=0, le=1)
    sequences: int = setting(
        256,
        "Sequences sampled from the chain; the most ergodic is followed",
        paper=1,
        ge=1,
        le=100_000,
    )
    look_ahead: int = setting(8, "Length of those sequences", "steps", paper=1, ge=1, le=100)


class WaypointSettings(StageSettings):
    scoring: Literal["visibility", "frustum"] = setting(
        "visibility", "Count what the camera resolves, or all in its frustum", paper="frustum"
    )
    per_second: bool = setting(
        True, "Take the best gain per second, not a draw in proportion to gain", paper=False
    )
    look_cost: float = setting(15.0, "What one look costs, in seconds of travel", "s", gt=0)
    pan: float = setting(
        0.3,
        "Look other ways too, if they offer this share of a waypoint's gain",
        gt=0,
        le=1,
        paper=1.0,
    )
    candidates: int = setting(1000, "Poses drawn for frustum scoring", ge=1, le=1_000_000)
    spacing: float = setting(0.2, "Lattice of positions for visibility scoring", "m", gt=0, le=5)
    min_range: float = setting(0.2, "Near end of the frustum", "m", paper=0.05, ge=0, le=10)
    max_range: float = setting(2.0, "Far end of the frustum", "m", gt=0, le=10)
    margin: float = setting(
        0.05, "Room around the robot at a waypoint", "m", paper=0.09, ge=0, le=1
    )


class SweepSettings(StageSettings):
    """With no step limit, a look is taken if it gains more than a price for each of its seconds."""

    scout_price: float = setting(1.5, "In a first, quick round of all regions", "nat/s", gt=0)
    solid_price: float = setting(0.1, "In the round for solid objects", "nat/s", gt=0)
    last_price: float = setting(0.03, "In the last, after which the mission ends", "nat/s", gt=0)
    area_worth: float = setting(10.0, "Of clearing surface, on top of its entropy", "nat/m2", ge=0)


class PlannerSettings(StageSettings):
    camera: CameraSettings = CameraSettings()
    reference: ReferenceSettings = ReferenceSettings()
    carrier: CarrierSettings = CarrierSettings()
    mission: MissionSettings = MissionSettings()
    regions: RegionSettings = RegionSettings()
    waypoints: WaypointSettings = WaypointSettings()
    safeguards: SafeguardSettings = SafeguardSettings()
    sweep: SweepSettings = SweepSettings()

    @property
    def step_limit(self) -> int:
        """0 for none, which is a sweep.

        Frustum scoring cannot tell when nothing is left, and a package's strategy chooses its own
        waypoints. Neither can sweep.
        """
        built_in = self.regions.strategy in ("hemap", "random", "greedy")
        can_sweep = built_in and self.waypoints.scoring == "visibility"
        return self.mission.steps or (0 if can_sweep else _PAPER_STEPS)
