"""One simulated mission: the world, the estimator and the planner, put together."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from hemap_common.arrays import State
from hemap_common.geometry.poses import Pose2D
from hemap_estimation.detector import Detector, make_detector
from hemap_estimation.observations import Reading
from hemap_planner.carriers.carrier import Carrier
from hemap_planner.carriers.held import HeldCamera
from hemap_planner.carriers.kinds import carrier_cloud, make_carrier
from hemap_planner.mission import MissionResult, run_mission
from hemap_planner.planner import Planner
from hemap_sim.ground_truth import GroundTruth
from hemap_sim.held_camera import SimulatedCamera
from hemap_sim.held_world import HeldWorld
from hemap_sim.inspector import Inspector
from hemap_sim.robot import SimulatedRobot
from hemap_sim.scene.objects import Debris
from hemap_sim.settings import Settings
from hemap_sim.world import World
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site


def make_world(
    carrier: Carrier, objects: Sequence[Debris], settings: Settings, seed: int, visit: int = 0
) -> GroundTruth:
    """The ground truth for a carrier. Another `visit` has the same steel, and other luck."""
    if isinstance(carrier, HeldCamera):
        return HeldWorld(carrier, objects, settings, seed, visit)
    site = carrier.site
    if settings.carrier.openings:
        site = replace(site, start=Pose2D(*carrier.start))
    return World(site, objects, settings, seed, visit)


def make_inspector(
    carrier: Carrier,
    world: GroundTruth,
    detector: Detector,
    settings: Settings,
    warn: Callable[[str], None] | None = None,
) -> Inspector:
    """The simulated carrier in the world that `make_world` gave for it."""
    if isinstance(world, World):
        return SimulatedRobot(carrier.site, world, detector, settings, warn)
    assert isinstance(carrier, HeldCamera) and isinstance(world, HeldWorld)
    return SimulatedCamera(carrier, world, detector, settings, warn)


class Trial:
    """Builds whichever of its parts it is not given."""

    def __init__(
        self,
        site: Site,
        objects: Sequence[Debris],
        settings: Settings,
        seed: int,
        world: GroundTruth | None = None,
        *,
        carrier: Carrier | None = None,
        cloud: ReferenceCloud | None = None,
        detector: Detector | None = None,
        on_move: Callable[[Pose2D], None] | None = None,
        on_reading: Callable[[Reading], None] | None = None,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        """Set up a mission that has not begun.

        Args:
            site: The model that the planner and the estimator get.
            objects: The objects, placed in that model. They are not used if `world` is given.
            settings: Those of every stage and of the world.
            seed: It fixes the world's errors and the planner's choices.
            world: The ground truth, if it is not made from `site`, as when the site is a survey.
            carrier: That of `settings`, if it has been made already.
            cloud: The reference patches, if `detector` holds its belief on given ones.
            detector: A detector to use in place of a new one, such as a `RunWriter`.
            on_move, on_reading, warn: The callbacks of `Inspector`.
        """
        self.cloud = carrier_cloud(site, settings) if cloud is None else cloud
        carrier = carrier or make_carrier(site, settings)
        self.world = world = world or make_world(carrier, objects, settings, seed)
        self.planner = Planner(site, self.cloud, settings, seed, carrier)
        detector = detector or make_detector(site, self.cloud, settings)
        self.robot = make_inspector(carrier, world, detector, settings, warn)
        self.robot.on_move = on_move or self.robot.on_move
        self.robot.on_reading = on_reading or self.robot.on_reading

    @property
    def detector(self) -> Detector:
        return self.robot.detector

    def run(
        self,
        on_step: Callable[[int, float], None] = lambda region, time: None,
        on_look: Callable[[], None] = lambda: None,
    ) -> MissionResult:
        """The whole mission. `on_step` gets each step's region and the mission time."""
        result = run_mission(self.planner, self.robot, on_step, on_look)
        self.robot.finish()
        return result

    def state(self) -> State:
        """The world's state, for a checkpoint. The planner and the detector store their own."""
        return self.world.state()

    def restore(self, state: State) -> None:
        self.world.restore(state)
        self.robot.restart()
